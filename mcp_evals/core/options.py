"""A run's options, declared once. The command, the MCP tool and `mcp_evals.run` are derived from them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from mcp_evals.core import option_values as values
from mcp_evals.support import limits
from mcp_evals.support.errors import UsageError
from mcp_evals.support.record import EMPTY, Record
from mcp_evals.support.text import listing

# `transcripts` is the command of that name, which takes only the options that make sense for logs.
Front = Literal["cli", "transcripts", "mcp", "python"]
# The ways in which a run builds on an earlier one.
Redo = Literal["resume", "failed", "rescore"]

_RUN_FRONTS: tuple[Front, ...] = ("cli", "mcp", "python")
_ALL_FRONTS: tuple[Front, ...] = (*_RUN_FRONTS, "transcripts")
_ALL_REDOS: tuple[Redo, ...] = ("resume", "failed", "rescore")
_PLAIN_READERS: dict[type, values.Reader] = {str: values.text, bool: values.switch, list: values.texts}


class Option(NamedTuple):
    """The declaration of one option of a run."""

    # What a command line or an MCP client gives: str, int, float, bool, or list for several texts.
    kind: type
    # Agents read it in every session, so it is short.
    help: str
    default: Any
    read: values.Reader
    placeholder: str | None
    # The command's spelling, where that is not the option's name.
    flag: str | None
    offered: tuple[Front, ...]
    stored: bool
    inherited_by: tuple[Redo, ...]


def option(
    kind: type,
    help: str,
    *,
    default: Any = None,
    read: values.Reader | None = None,
    placeholder: str | None = None,
    flag: str | None = None,
    offered: tuple[Front, ...] = _RUN_FRONTS,
    stored: bool = False,
    inherited_by: tuple[Redo, ...] = (),
) -> Any:
    """`inherited_by` names the runs that take its value from the run that they build on, which stores it."""
    if kind is bool:
        default = False
    reader = read or _PLAIN_READERS[kind]
    return Option(
        kind, help, default, reader, placeholder, flag, offered, stored or bool(inherited_by), inherited_by
    )


class RunOptions(Record):
    """What the user chose for a run."""

    # Which cases
    limit: int | None = option(
        int,
        "Only the first N cases",
        read=values.count_up_to(limits.CASES),
        offered=_ALL_FRONTS,
        inherited_by=("resume",),
    )
    cases: Sequence[str] = option(
        list, "Only these case ids", default=(), placeholder="ID", flag="--case", inherited_by=("resume",)
    )

    sample: int | None = option(
        int,
        "Only N cases picked at random, the same each time",
        read=values.count_up_to(limits.CASES),
        offered=_ALL_FRONTS,
        inherited_by=("resume",),
    )
    stop_early: bool = option(bool, "Stop once the verdict against the baseline is clear", stored=True)

    # What to vary
    flags: Mapping[str, Any] = option(
        list,
        "Set flags, as triage.model=small",
        default=EMPTY,
        read=values.flags,
        placeholder="NAME=VALUE",
        flag="--flag",
        inherited_by=_ALL_REDOS,
    )
    flags_file: str | None = option(str, "Set flags from JSON, TOML or YAML", placeholder="FILE")
    sweep: Sequence[str] = option(
        list,
        "Run and rank each value, as triage.model=a,b. Several make a grid",
        default=(),
        read=values.assignments,
        placeholder="NAME=A,B",
    )
    prompts: Sequence[str] = option(
        list,
        "Prompt versions, as support=2. support=1,2 sweeps",
        default=(),
        read=values.assignments,
        placeholder="NAME=VERSION",
        flag="--prompt",
        inherited_by=_ALL_REDOS,
    )
    judge_model: str | None = option(
        str, "The model of every judge", placeholder="MODEL", inherited_by=("resume", "failed")
    )
    at: str | None = option(
        str,
        "Run the code of this run or commit on today's cases",
        read=values.run_name,
        placeholder="NAME",
    )

    # How to run
    trials: int | None = option(
        int, "Runs of each case", read=values.count_up_to(limits.TRIALS), inherited_by=_ALL_REDOS
    )
    timeout: float | None = option(
        float,
        "Seconds for each trial",
        read=values.seconds,
        placeholder="SECONDS",
        offered=_ALL_FRONTS,
        inherited_by=("resume", "failed"),
    )
    concurrency: int | None = option(
        int,
        "Trials at a time",
        read=values.count_up_to(limits.CONCURRENCY),
        offered=_ALL_FRONTS,
        inherited_by=("resume", "failed"),
    )
    workers: int | None = option(
        int, "Processes, for CPU-heavy tasks", read=values.count_up_to(limits.WORKERS), offered=_ALL_FRONTS
    )
    # Not over MCP: it sends the project's code and keys to an address, which a person should choose.
    cluster: str | None = option(
        str, "Run on the Dask cluster with this scheduler", placeholder="ADDRESS", offered=("cli", "python")
    )
    max_cost: float | None = option(
        float, "Stop once this many dollars are spent", read=values.dollars, placeholder="USD", stored=True
    )
    no_cache: bool = option(
        bool, "Use no cached reply or result", offered=_ALL_FRONTS, inherited_by=("resume",)
    )
    replay: bool = option(
        bool, "Answer the app's unchanged model calls from the cache", inherited_by=("resume", "failed")
    )
    replay_only: bool = option(bool, "Send no model call: one that is not cached is an error", stored=True)

    # How to judge the result
    baseline: str | None = option(
        str,
        "A run, an exported file or a folder of them to compare with",
        read=values.run_name,
        placeholder="RUN",
        offered=_ALL_FRONTS,
    )
    cluster_by: str | None = option(
        str,
        "Metadata key of cases that are not independent",
        placeholder="KEY",
        inherited_by=("resume", "rescore"),
    )
    fail_under: Mapping[str, float] = option(
        list,
        "Gates on the mean, as 0.8 or exact_match=0.9",
        default=EMPTY,
        read=values.bars,
        placeholder="[SCORER=]MEAN",
        offered=_ALL_FRONTS,
        inherited_by=("resume",),
    )
    fail_on_regression: bool = option(bool, "Gate: no scorer may be really worse", offered=_ALL_FRONTS)
    fail_on_broken: bool = option(bool, "Gate: repeats newly failing cases to prove one broken")
    margin: float | None = option(
        float,
        "Gate: shown to be no more than this much worse, as 0.03",
        read=values.fraction,
        placeholder="M",
    )
    settle: bool = option(bool, "More trials of the cases that differ from the best")

    # Building on an earlier run
    resume: str | None = option(
        str, "Finish this run and retry its errors", read=values.run_name, placeholder="RUN"
    )
    force: bool = option(bool, "Resume although the eval or its data changed")
    failed: str | None = option(
        str, "Rerun only this run's failures", read=values.run_name, placeholder="RUN"
    )
    rescore: str | None = option(
        str, "Apply today's scorers to this run's outputs", read=values.run_name, placeholder="RUN"
    )

    # Labels
    note: str | None = option(str, "What the edit was meant to do", placeholder="TEXT")
    tags: Sequence[str] = option(
        list,
        "Label the run. A tag that evals declare also selects them",
        default=(),
        read=values.tags,
        placeholder="TAG",
        flag="--tag",
        offered=_ALL_FRONTS,
    )
    metadata: Mapping[str, Any] = option(
        list, "Notes to store, as key=value", default=EMPTY, read=values.labels, placeholder="KEY=VALUE"
    )

    # For extra trials, whose numbers go on from those that a case has had.
    first_trial: int = option(
        int, "The number of each case's first trial", default=0, read=values.count_up_to(1 << 31), offered=()
    )

    # Each front builds it from arguments of its own, such as `since`.
    parameters: Mapping[str, Any] = option(
        list,
        "Which logs the ready transcript checks read",
        default=EMPTY,
        read=values.labels,
        offered=(),
        inherited_by=_ALL_REDOS,
    )

    @classmethod
    def read(cls, given: Mapping[str, Any]) -> Self:
        """The checked options among what a front received. None, False and empty mean "not given"."""
        found = {
            name: declared.read(name, given[name])
            for name, declared in OPTIONS.items()
            if _is_given(given.get(name))
        }
        if file := found.pop("flags_file", None):
            found["flags"] = values.flags_in_file(Path(file)) | found.get("flags", {})
        options = cls(**found)
        options._check_together()
        return options

    def _check_together(self) -> None:
        exclusive = self._given_among(*_ALL_REDOS, "sweep")
        if len(exclusive) > 1:
            raise UsageError(f"{' and '.join(exclusive)} cannot go together. Use one at a time.")
        if self.resume and (fixed := self._given_among("limit", "cases", "sample", "trials")):
            raise UsageError(f"A resumed run keeps its own {listing(fixed)}. Leave that out, or run afresh.")
        if self.sample and (other := self._given_among("limit", "cases")):
            raise UsageError(f"sample and {other[0]} both pick cases. Use one of the two.")
        if self.stop_early and (other := self._given_among("resume", "failed", "sweep")):
            raise UsageError(f"stop_early cannot go with {other[0]}. Use one at a time.")
        for name in self._given_among("settle", "fail_on_broken"):
            if other := self._given_among("sweep", "failed", "rescore", "at", "stop_early"):
                raise UsageError(f"{name} cannot go with {other[0]}. Use one at a time.")
        if self.at and (other := self._given_among(*_ALL_REDOS, "sweep", "cluster")):
            raise UsageError(f"at cannot go with {other[0]}. Use one at a time.")
        if self.rescore and self.trials:
            raise UsageError("A rescore has the trials that were stored. Leave trials out, or run afresh.")
        if self.replay_only and self.no_cache:
            raise UsageError("replay_only needs the cache, which no_cache turns off. Use one of the two.")

    def _given_among(self, *names: str) -> list[str]:
        return [name for name in names if _is_given(getattr(self, name))]

    @property
    def redo(self) -> tuple[Redo, str] | None:
        """How this run builds on an earlier one, and that run's name."""
        for kind in _ALL_REDOS:
            if run := getattr(self, kind):
                return kind, run
        return None

    @property
    def has_gate_on_change(self) -> bool:
        return self.fail_on_regression or self.fail_on_broken or self.margin is not None

    def stored(self) -> Self:
        """The options that the history keeps."""
        kept = self._given_among(*(name for name, declared in OPTIONS.items() if declared.stored))
        return type(self)(**{name: getattr(self, name) for name in kept})

    def inheriting(self, earlier: "RunOptions", redo: Redo) -> Self:
        """These options, with those that they leave open taken from the run that they build on."""
        inherited = earlier._given_among(
            *(n for n, declared in OPTIONS.items() if redo in declared.inherited_by)
        )
        taken = {name: getattr(earlier, name) for name in inherited if not _is_given(getattr(self, name))}
        return self.replace(**taken | {"flags": {**earlier.flags, **self.flags}})


def _is_given(value: Any) -> bool:
    if isinstance(value, str | list | tuple | Mapping):
        return len(value) > 0
    return value is not None and value is not False


def _take_declarations() -> dict[str, Option]:
    """Leaves each option's default in place of its declaration."""
    declared = {name: found for name, found in vars(RunOptions).items() if isinstance(found, Option)}
    for name, found in declared.items():
        setattr(RunOptions, name, found.default)
    return declared


OPTIONS = _take_declarations()


def offered_by(front: Front) -> dict[str, Option]:
    """The options that a front takes, by name."""
    return {name: declared for name, declared in OPTIONS.items() if front in declared.offered}
