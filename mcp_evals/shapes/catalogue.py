"""What a project defines, as `run --list` and `check` give it."""

from typing import Any, Literal

from mcp_evals.shapes.base import Problem, Shape


class Flag(Shape):
    name: str
    type: str
    default: Any
    description: str | None


class Finding(Shape):
    level: Literal["error", "warning", "note"]
    code: str
    message: str


class EvalInfo(Shape):
    name: str
    file: str
    line: int
    tags: list[str]
    capability: str | None
    step: str | None
    scorers: list[str]
    # The rest needs the data, which only `check` reads.
    cases: int | None = None
    likely_cost_usd: float | None = None
    findings: list[Finding] = []


class Catalogue(Shape):
    evals: list[EvalInfo]
    flags: list[Flag]
    problems: list[Problem]

    @property
    def exit_code(self) -> int:
        return (
            2 if self.problems or any(f.level == "error" for info in self.evals for f in info.findings) else 0
        )
