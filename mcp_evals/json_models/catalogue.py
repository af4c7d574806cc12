"""What a project defines, as `run --list` and `check` give it."""

from typing import Any, Literal

from mcp_evals.json_models.base import JsonModel, Problem


class Flag(JsonModel):
    name: str
    type: str
    default: Any
    description: str | None


class Finding(JsonModel):
    level: Literal["error", "warning", "note"]
    code: str
    message: str


class EvalInfo(JsonModel):
    name: str
    file: str
    line: int
    tags: list[str]
    capability: str | None
    step: str | None
    scorers: list[str]
    # The interpreter that runs it, as in ".venv (3.12.1)", and why that one.
    python: str | None = None
    python_source: str | None = None
    metrics: list[str] = []
    # The rest needs the data, which only `check` reads.
    cases: int | None = None
    likely_cost_usd: float | None = None
    findings: list[Finding] = []


class Catalogue(JsonModel):
    evals: list[EvalInfo]
    flags: list[Flag]
    problems: list[Problem]
    # About the project as a whole, such as a client's entry that cannot start.
    warnings: list[str] = []

    @property
    def exit_code(self) -> int:
        return (
            2 if self.problems or any(f.level == "error" for info in self.evals for f in info.findings) else 0
        )
