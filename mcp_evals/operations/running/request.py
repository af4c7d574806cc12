"""What a user asks of `run`."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from mcp_evals.core import limits
from mcp_evals.core.decoding import read_text
from mcp_evals.core.errors import FlagError, UsageError
from mcp_evals.core.flags import flatten
from mcp_evals.core.redaction import REDACTED, register_secrets
from mcp_evals.core.text import listing
from mcp_evals.store.runs import RunRecord

Redo = Literal["resume", "failed", "rescore"]
_KEPT_OPTIONS = (
    "limit",
    "cases",
    "trials",
    "timeout",
    "concurrency",
    "cluster_by",
    "fail_under",
    "judge_model",
    "no_cache",
)


@dataclass
class RunRequest:
    targets: list[str] = field(default_factory=list)
    filters: list[str] = field(default_factory=list)
    tags: list[str] = field(default_factory=list)
    metadata: dict[str, Any] = field(default_factory=dict)
    flags: dict[str, Any] = field(default_factory=dict)
    sweep: list[str] = field(default_factory=list)
    prompts: list[str] = field(default_factory=list)
    cases: list[str] = field(default_factory=list)
    limit: int | None = None
    trials: int | None = None
    timeout: float | None = None
    concurrency: int | None = None
    workers: int | None = None
    cluster: str | None = None
    baseline: str | None = None
    cluster_by: str | None = None
    fail_under: dict[str, float] = field(default_factory=dict)
    fail_on_regression: bool = False
    resume: str | None = None
    failed: str | None = None
    rescore: str | None = None
    force: bool = False
    no_cache: bool = False
    max_cost: float | None = None
    judge_model: str | None = None
    # Which logs the ready transcript checks read.
    parameters: dict[str, Any] = field(default_factory=dict)
    # Evals, by file and name, that watch mode has no reason to run again.
    unchanged: set[tuple[Path, str]] = field(default_factory=set)
    # Refuse a target that names several evals.
    just_one: bool = False
    confined: bool = False
    # A run that nobody asked for by itself, and that must not become a baseline.
    tentative: bool = False

    def check(self) -> None:
        most = {
            "limit": limits.CASES,
            "trials": limits.TRIALS,
            "concurrency": limits.CONCURRENCY,
            "workers": limits.WORKERS,
        }
        for name, bound in most.items():
            if (value := getattr(self, name)) is not None:
                limits.check_count(name, value, bound)
        if self.timeout is not None:
            limits.check_seconds("timeout", self.timeout)
        if self.max_cost is not None and not 0 <= self.max_cost < math.inf:
            raise UsageError(f"max_cost is a number of dollars, 0 or more, not {self.max_cost}.")
        if reserved := [tag for tag in self.tags if tag in ("latest", "previous") or not tag.strip()]:
            raise UsageError(
                f"{reserved[0]!r} cannot be a tag, since it could not name its run. Choose another."
            )
        given = [name for name in ("resume", "failed", "rescore", "sweep") if getattr(self, name)]
        if len(given) > 1:
            raise UsageError(f"{' and '.join(given)} cannot go together. Use one at a time.")
        if self.resume and (fixed := [name for name in ("limit", "cases", "trials") if getattr(self, name)]):
            raise UsageError(f"A resumed run keeps its own {listing(fixed)}. Leave that out, or run afresh.")
        if self.rescore and self.trials:
            raise UsageError("A rescore has the trials that were stored. Leave trials out, or run afresh.")
        register_secrets(self.flags)

    @property
    def redo(self) -> tuple[Redo, str] | None:
        asked: dict[Redo, str | None] = {
            "resume": self.resume,
            "failed": self.failed,
            "rescore": self.rescore,
        }
        return next(((kind, run) for kind, run in asked.items() if run), None)

    def options(self) -> dict[str, Any]:
        """What is stored with the run, so that it can be resumed alike."""
        names = (*_KEPT_OPTIONS, "max_cost", "tentative")
        return {name: getattr(self, name) for name in names if getattr(self, name)}

    def following(self, source: RunRecord, kind: Redo) -> "RunRequest":
        """This request, with all that it leaves open taken from the run that it builds on."""
        then = source["options"]
        kept = {
            "resume": _KEPT_OPTIONS,
            "failed": ("trials", "timeout", "concurrency", "judge_model"),
            "rescore": ("trials", "cluster_by"),
        }
        inherited = {name: then[name] for name in kept[kind] if then.get(name) and not getattr(self, name)}
        flags = then["flags"] | self.flags
        if hidden := [name for name, value in flags.items() if REDACTED in str(value)]:
            raise FlagError(
                f"The flag {listing(hidden)} held a key, which history does not keep. Pass it again."
            )
        prompts = self.prompts or [f"{name}={version}" for name, version in then["prompts"].items()]
        return replace(self, flags=flags, prompts=prompts, parameters=then["parameters"], **inherited)


def parse_flags(texts: Iterable[str], file: Path | None = None) -> dict[str, Any]:
    """`name=value` texts, over those of a JSON, TOML or YAML file."""
    flags = flatten(_read_flags(file)) if file else {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals or not name.strip():
            raise FlagError(f"A flag is set as name=value, as in triage.model=small, not {text!r}.")
        flags[name.strip()] = value
    return flags


def _read_flags(file: Path) -> dict[str, Any]:
    text = read_text(file, FlagError)
    try:
        if file.suffix == ".toml":
            import tomllib

            values = tomllib.loads(text)
        elif file.suffix in (".yaml", ".yml"):
            import yaml

            values = yaml.safe_load(text)
        else:
            values = json.loads(text)
    except Exception as problem:
        raise FlagError(
            f"{file.name} cannot be read: {problem}. It must be JSON, or be named .toml or .yaml."
        ) from None
    if not isinstance(values, dict):
        raise FlagError(f'{file.name} must hold flags by name, as in {{"triage": {{"model": "small"}}}}.')
    return values
