"""What the history keeps of a run, a case and a trial. Workers build these too."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self

from mcp_evals.core.metric import MetricRecord
from mcp_evals.core.options import Redo, RunOptions
from mcp_evals.core.usage import Usage
from mcp_evals.support.record import EMPTY, Record

RunStatus = Literal["running", "completed", "interrupted", "cancelled", "failed"]
# As the fields of `json_models.evidence.Evidence`.
EvidenceSide = Literal["never_arrived", "arrived", "no_quote", "unknown", "right_without"]
CaseStatus = Literal["failed", "errored", "passed", "skipped"]
# Which of its eval's cases a run has: all, some that the user picked, or those that failed before.
Scope = Literal["all", "subset", "failed"]
# Which of a run's cases to read.
Part = Literal["shown", "held_out", "all"]


class ScoreRecord(Record):
    """One scorer's answer for one trial. With no value and no error, the scorer was skipped."""

    value: float | None
    reason: str | None
    error: str | None
    passed: bool | None = None
    metadata: Any = None
    traceback: str | None = None


class EnricherRecord(Record):
    """One enricher's facts about one trial, or why it gave none."""

    facts: Mapping[str, Any] = EMPTY
    skipped: bool = False
    error: str | None = None
    traceback: str | None = None


class TrialRecord(Record):
    """One attempt at a case: what the task put out, and how that was scored."""

    output: Any
    error: str | None
    scores: dict[str, ScoreRecord]
    traceback: str | None = None
    # The error is that of a fixture or a simulated user, and does not count against the task.
    harness_error: bool = False
    # The task failed because a service that it called did.
    outage: bool = False
    # Why the task was not called.
    skipped: str | None = None
    # It was skipped because the documents no longer have the case's quote.
    stale: bool = False
    duration_s: float | None = None
    first_chunk_s: float | None = None
    # How to rebuild the output where JSON does not hold it as it was, and a hash to check the result by.
    output_layout: Any = None
    output_check: str | None = None
    # Format 1 kept only the output's class.
    output_type: str | None = None
    # The eval has no task, so the output is the input.
    echoed: bool = False
    # A model's reply came from the cache, so the duration says nothing of the model's speed.
    replayed: bool = False
    # The whole trial came from the result cache.
    cached: bool = False
    facts: Mapping[str, Any] = EMPTY
    # Which of the facts the task recorded. A rescore keeps those.
    task_facts: Sequence[str] = ()
    enrichers: Mapping[str, EnricherRecord] = EMPTY
    usage: Sequence[Usage] = ()
    captured: str | None = None
    warnings: Sequence[str] = ()
    spans: Sequence[dict[str, Any]] = ()
    # In a rescore, the JSON of what the task used in the run that called it. Only `trace` reads it.
    task_usage: Sequence[dict[str, Any]] = ()

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        trial = cls(**stored)
        trial.scores = {name: ScoreRecord(**score) for name, score in stored["scores"].items()}
        if trial.enrichers:
            trial.enrichers = {name: EnricherRecord(**one) for name, one in stored["enrichers"].items()}
        if trial.usage:
            trial.usage = [Usage(**usage) for usage in stored["usage"]]
        return trial

    def to_json(self) -> dict[str, Any]:
        stored = vars(self).copy()
        stored["scores"] = {name: vars(score) for name, score in self.scores.items()}
        if self.enrichers:
            stored["enrichers"] = {name: vars(one) for name, one in self.enrichers.items()}
        if self.usage:
            stored["usage"] = [usage.to_json() for usage in self.usage]
        return stored


class CaseMarks(Record):
    """What summaries count besides scores, kept apart so that they need not read the trials."""

    task_error: bool = False
    # It is also listed as an error of every scorer, so that it passes no gate.
    harness_error: bool = False
    # The task failed because a service that it called did.
    outage: bool = False
    condition_error: bool = False
    flaky: bool = False
    cached: bool = False
    # How many of its trials failed, if the case passed all the same.
    failed_trials: int = 0
    # Scorers whose own `passed` gave another verdict than their score and threshold would.
    overruled: Sequence[str] = ()
    scorer_errors: Sequence[str] = ()
    enricher_errors: Sequence[str] = ()
    enricher_skips: Sequence[str] = ()
    stale: bool = False
    # At most one. It is a list so that each side is counted apart.
    evidence: Sequence[EvidenceSide] = ()


class CaseRow(NamedTuple):
    """A case as a worker sends it and the table holds it. From `scores` on, each field is JSON text."""

    position: int
    id: str
    status: CaseStatus
    cause: str | None
    duration_s: float | None
    cost_usd: float | None
    held_out: bool
    scores: str
    marks: str | None
    facts: str | None
    metadata: str | None
    expected: str | None
    input: str
    trials: str


JSON_CASE_COLUMNS = CaseRow._fields[CaseRow._fields.index("scores") :]


class CaseRecord(Record):
    """A `CaseRow` with its JSON read."""

    position: int
    id: str
    status: CaseStatus
    cause: str | None
    duration_s: float | None
    cost_usd: float | None
    held_out: bool
    scores: dict[str, float]
    marks: CaseMarks
    facts: dict[str, Any]
    metadata: Any
    # None also where the case has none; `has_expected` tells the two apart.
    expected: Any
    has_expected: bool
    input: Any
    trials: list[TrialRecord]


class ScorerRecord(Record):
    """All that tells whether a scorer changed between two runs."""

    threshold: float
    aggregate: str
    model: str | None
    hash: str


class _Declared(Record):
    """What the eval and its data were like."""

    # Its inputs are coding agents' logs.
    transcripts: bool = False
    # What `Eval(fail_under=)` said.
    eval_fail_under: float | Mapping[str, float] | None = None
    # What `Eval(metrics=)` said, with the results of the user's own functions.
    metrics: Mapping[str, MetricRecord] = EMPTY
    # What `Eval(goal=)` said, and the names of those of its `scorers` that are diagnostics.
    goal: str | None = None
    diagnostics: Sequence[str] = ()
    # The scorers whose value means something else with another number of trials, as that of `PassAtK()` does.
    by_trials: Sequence[str] = ()
    # Those that look at nothing of a trial but its output, and so must score equal outputs alike.
    of_output: Sequence[str] = ()
    # Those that the project wrote, and the hash of each file that only the eval file imports or reads.
    own_scorers: Sequence[str] = ()
    helpers: Mapping[str, str] = EMPTY
    # What each scorer asks of an output, where it says so.
    criteria: Mapping[str, str] = EMPTY
    # Whether the application's own model calls were answered from recordings.
    replays: bool = False
    # What `Eval(holdout=)` said.
    holdout: float | None = None
    # How many of its cases are held out.
    held_out: int = 0
    # How many cases the data has, where only some were picked and the rest could be counted.
    available: int | None = None
    depends_on: Sequence[str] = ()


class _Surroundings(Record):
    """Where it ran."""

    git_branch: str | None = None
    # Whether a file that git tracks was modified.
    git_edited: bool = False
    # The name of the linked worktree that it ran in.
    git_worktree: str | None = None
    # The hash of each .env that was read, and the working folder. Both are named from the repository's top.
    dotenv: Mapping[str, str | None] | None = None
    folder: str | None = None
    # The monorepo's package that holds the eval, if it was run from outside it.
    outside_of: str | None = None
    # With `code`, `flags` and `scorers`, what its results depended on. See `worker.dependencies`.
    settings: Mapping[str, Any] = EMPTY
    python: str | None = None
    packages: Mapping[str, str] = EMPTY


class _Course(Record):
    """How it came about, and how it went."""

    # Set where the run was made by `failed` or `rescore`. Resuming such a run leaves it as it is.
    redo: Redo | None = None
    # The flag values and prompt versions that set this run apart within its sweep.
    swept: Mapping[str, Any] = EMPTY
    # How many runs its sweep was to have.
    sweep_size: int | None = None
    # The flags that it was given other values of than their defaults. Older runs did not note it.
    overridden: Sequence[str] | None = None
    # Nobody asked for this run by itself, so it is never a baseline.
    tentative: bool = False
    # Its files changed as it ran, or before it was resumed, so it is never a baseline either.
    mixed: bool = False
    # The name that `run --at` was given, and all in which the run may differ from that version.
    at: str | None = None
    caveats: Sequence[str] = ()
    # For a commit, the ignored files that it read. They are today's, and nothing tells what they were then.
    borrowed: Sequence[str] = ()
    # It ran in its caller's process, where objects in memory may differ between runs of one version.
    in_process: bool = False
    # It ended as soon as its verdict was clear, with cases left to run.
    stopped_early: bool = False
    # For `stop_early`: the run that it was tested against, and each scorer's p-value when it stopped.
    stop_against: str | None = None
    stop_p_values: Mapping[str, float] = EMPTY
    # Seconds from asking for a worker until its first case could start.
    load_s: float | None = None
    # Positions of the cases that were running when a worker was killed from outside.
    suspects: Sequence[int] = ()


class _Findings(Record):
    """What was concluded from it when it ended."""

    # The JSON of its `Gate` and `Comparison`, since the baseline may be a file that the history lacks.
    regression_gate: Mapping[str, Any] | None = None
    comparison: Mapping[str, Any] | None = None
    # Those of `fail_on_broken` and `margin`.
    # Each scorer's lead over the extra trials of `settle`, summed.
    settled_gains: Mapping[str, float] | None = None
    other_gates: Sequence[Mapping[str, Any]] = ()
    # It failed the regression gate. Unlike the gate's own outcome, this outlasts a resume.
    missed_gate: bool | None = None
    # The JSON of the `Standing` that it left, and of its `ReferenceTest`.
    standing: Mapping[str, Any] | None = None
    reference_test: Mapping[str, Any] | None = None
    # The JSON of its `Advice`, its `Climb` and its `Settled`.
    advice: Mapping[str, Any] | None = None
    climb: Mapping[str, Any] | None = None
    settling: Mapping[str, Any] | None = None
    # How many trial numbers its extra trials have taken.
    extra_trials: int = 0
    # Whether the held-out cases were too few to confirm or to contradict its gain.
    too_few_held_out: bool = False
    # What the held-out cases said, if they were consulted.
    confirmation: Literal["confirmed", "unconfirmed"] | None = None
    # The JSON of its `Edit`, and the first run of its version if that is another.
    edit: Mapping[str, Any] | None = None
    repeats: str | None = None
    # Warnings: that inputs were copied into the code, and that the reference starts anew or had an outage.
    copied: str | None = None
    renewal: str | None = None
    # Why it could not be tested against the reference, which has to be run again first.
    unmeasured: str | None = None
    outage: str | None = None


# As format 2 named them.
_RENAMED = {"settled": "stop_p_values", "settled_against": "stop_against"}


class RunState(_Declared, _Surroundings, _Course, _Findings):
    """What was found out about a run, as opposed to what the user chose for it. It is stored flat."""

    def __init__(self, **fields: Any) -> None:
        if unknown := [name for name in fields if not hasattr(RunState, name)]:
            raise TypeError(f"A run's state has no field {unknown[0]}.")
        super().__init__(**fields)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """A field that is no longer declared is kept as it is, and nothing reads it."""
        state = cls()
        vars(state).update({_RENAMED.get(name, name): value for name, value in stored.items()})
        return state

    def replace(self, **changes: Any) -> Self:
        return self.from_json(vars(self) | vars(type(self)(**changes)))


@dataclass(kw_only=True)
class RunRecord:
    """A row of the runs table. The first migration describes each column."""

    id: str
    eval: str
    file: str | None
    status: RunStatus
    message: str | None = None
    started_at: str
    finished_at: str | None = None
    duration_s: float = 0.0
    total: int
    trials: int
    scope: Scope = "all"
    source: str | None = None
    sweep: str | None = None
    capability: str | None = None
    step: str | None = None
    git_commit: str | None = None
    git_dirty: bool | None = None
    eval_hash: str | None = None
    data_hash: str | None = None
    # Runs of equal code and settings share a version. It is known once the run has ended.
    version: str | None = None
    # The id of the list of its files. Runs of formats 1 and 2 have none.
    snapshot: str | None = None
    note: str | None = None
    tags: list[str] = field(default_factory=list)
    flags: dict[str, Any] = field(default_factory=dict)
    prompts: dict[str, str] = field(default_factory=dict)
    metadata: dict[str, Any] = field(default_factory=dict)
    scorers: dict[str, ScorerRecord] = field(default_factory=dict)
    code: dict[str, str] = field(default_factory=dict)
    options: RunOptions = field(default_factory=RunOptions)
    state: RunState = field(default_factory=RunState)
    usage: list[Usage] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # These two belong to one history, and are left out of an export.
    number: int = 0
    summary: dict[str, Any] | None = None

    @property
    def deciding(self) -> list[str]:
        """The scorers that pass or fail a case: all but the diagnostics."""
        return [name for name in self.scorers if name not in self.state.diagnostics]

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        run = cls(**stored)
        run.scorers = {name: ScorerRecord(**scorer) for name, scorer in stored["scorers"].items()}
        run.options = RunOptions.from_json(stored["options"])
        run.state = RunState.from_json(stored["state"])
        run.usage = [Usage(**usage) for usage in stored["usage"]]
        return run

    def to_json(self) -> dict[str, Any]:
        stored = vars(self) | {
            "scorers": {name: scorer.to_json() for name, scorer in self.scorers.items()},
            "options": self.options.to_json(),
            "state": self.state.to_json(),
            "usage": [usage.to_json() for usage in self.usage],
        }
        del stored["number"], stored["summary"]
        return stored
