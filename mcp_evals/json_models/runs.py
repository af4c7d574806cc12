"""A run, and the lists of runs that `run` and `history` give."""

from typing import Any, Literal

from pydantic import Field

from mcp_evals.json_models.advice import Advice, Climb, Settled
from mcp_evals.json_models.base import JsonModel, Problem
from mcp_evals.json_models.comparison import Comparison, ReferenceTest, Sweep
from mcp_evals.json_models.evidence import Evidence
from mcp_evals.json_models.feedback import Corrected, JudgeCheck
from mcp_evals.json_models.metrics import MetricStats
from mcp_evals.json_models.tools import ServerTools
from mcp_evals.json_models.versions import Edit


class CaseCounts(JsonModel):
    """`total` is what was planned, so the others fall short of it until the run completes."""

    total: int
    passed: int
    failed: int
    errored: int
    skipped: int

    @property
    def done(self) -> int:
        """The cases that have a result."""
        return self.passed + self.failed + self.errored + self.skipped


class ScorerStats(JsonModel):
    """One scorer over a run's cases. `ci` is the mean's 95% interval."""

    mean: float | None = None
    ci: tuple[float, float] | None = None
    min: float | None = None
    max: float | None = None
    p50: float | None = None
    p95: float | None = None
    scored: int
    errors: int
    skipped: int
    clusters: int | None = None
    # From people's labels: how a judge stands against them, and the pass rate that they would have given.
    check: JudgeCheck | None = None
    corrected: Corrected | None = None


class ModelUsage(JsonModel):
    """The calls to one model in one role, such as task or judge. A cost of None is unknown."""

    role: str
    model: str
    calls: int
    cached_calls: int
    input_tokens: int
    output_tokens: int
    cost_usd: float | None
    saved_usd: float


class Group(JsonModel):
    """Cases that did not pass for one cause, with the first as an example."""

    status: str
    cause: str
    count: int
    case: str
    input: str
    # The example's own cause, where the causes vary in their words.
    example: str | None = None


class Gate(JsonModel):
    """A bar that was set for a run, and whether the run met it."""

    name: str
    outcome: Literal["met", "missed", "undecided"]
    detail: str


class Holdout(JsonModel):
    """The cases that were run but are not shown. `verdict` is None unless they were consulted."""

    cases: int
    verdict: Literal["confirmed", "unconfirmed"] | None = None
    # How often this set has been consulted, and whether that is too often.
    consultations: int = 0
    worn_out: bool = False
    # How many had an error of any kind, and how many of those had one in a scorer, a fixture or `when`.
    errors: int = 0
    scoring_errors: int = 0
    # They did not confirm a gain, but are too few to speak against it.
    too_few: bool = False


class Run(JsonModel):
    """A run's summary. Its counts, scores and groups leave out the held-out cases."""

    id: str
    eval: str
    status: Literal["running", "completed", "interrupted", "cancelled", "failed"]
    message: str | None
    cases: CaseCounts
    scorers: dict[str, ScorerStats]
    metrics: dict[str, MetricStats] = {}
    flags: dict[str, Any]
    tags: list[str]
    tokens: int
    cost_usd: float | None
    # Where the cost is not known exactly: what was surely spent, and what that leaves out.
    least_cost_usd: float = 0
    unknown_costs: list[str] = []
    max_cost: float | None
    duration_s: float
    started_at: str
    file: str | None
    trials: int
    scope: str
    source: str | None
    sweep: str | None
    capability: str | None
    step: str | None
    metadata: dict[str, Any]
    prompts: dict[str, str]
    git_commit: str | None
    git_dirty: bool | None
    eval_hash: str | None
    data_hash: str | None
    usage: list[ModelUsage]
    cached_calls: int
    cached_cases: int
    latency_s: dict[str, float] | None
    flaky: int
    # Trials that failed in cases that passed all the same.
    failed_trials_of_passed: int = 0
    # Cases that were skipped because the eval's condition raised.
    condition_errors: int
    facts: dict[str, dict[str, float]]
    group_count: int
    groups: list[Group]
    warnings: list[str]
    gates: list[Gate]
    comparison: Comparison | None = None
    reference: ReferenceTest | None = None
    holdout: Holdout | None = None
    # Which cases the counts and scores are of. Only a person can ask for any but the shown ones.
    part: Literal["shown", "held_out", "all"] = "shown"
    stopped_early: bool = False
    # Seconds until its first case could start, which `duration_s` leaves out.
    load_s: float | None = None
    git_branch: str | None = None
    # The interpreter that ran it.
    python: str | None = None
    # Where only some cases were picked: how many the data has, if known, and the `limit` that picked them.
    available: int | None = None
    limit: int | None = None
    # Runs of equal code, flags, prompts and settings share a version.
    version: str | None = None
    note: str | None = None
    advice: Advice | None = None
    settled: Settled | None = None
    climb: Climb | None = None
    # As the advice saw it, where that is not `comparison`. Only the run's own reply has it.
    against_best: Comparison | None = None
    names_baseline: bool = Field(default=False, exclude=True)
    edit: Edit | None = None
    # An earlier run of this version, where other code was run in between.
    repeats: str | None = None
    # The name that `at` was given.
    at: str | None = None
    mixed: bool = False
    # The scorer or metric that leads the advice, and those of `scorers` that decide nothing.
    goal: str | None = None
    diagnostics: list[str] = []
    # Why it could not be tested against the reference, which has to be run again first.
    unmeasured: str | None = None
    # Of a run of `tasks.mcp`.
    server_tools: ServerTools | None = None
    # Of an eval with `scorers.evidence()`, where that has something to say.
    evidence: Evidence | None = None

    @property
    def figures(self) -> dict[str, ScorerStats]:
        """The scorers and then the metrics, in one shape for reports."""
        return self.scorers | {
            name: ScorerStats(mean=one.value, ci=one.ci, scored=one.cases, errors=0, skipped=0)
            for name, one in self.metrics.items()
        }


class Acceptance(JsonModel):
    """The run that was made its eval's reference, and the id of the one before."""

    eval: str
    reference: str
    previous: str | None
    run: Run


class RunList(JsonModel):
    """A page of the history, and how many runs match in all."""

    runs: list[Run]
    total: int


class RunOutcome(JsonModel):
    """All that one `run` command did."""

    runs: list[Run] = []
    sweeps: list[Sweep] = []
    problems: list[Problem] = []
    # Evals that were left out because the command was stopped.
    not_run: list[str] = []
    # The id of a run that goes on in the background and has not reached the history yet.
    starting: str | None = None

    @property
    def exit_code(self) -> int:
        """2 if an eval could not start, 1 for a missed gate, 3 for errors or a run cut short, else 0."""
        if self.problems:
            return 2
        if any(gate.outcome == "missed" for run in self.runs for gate in run.gates):
            return 1
        if self.not_run or any(run.status != "completed" or run.cases.errored for run in self.runs):
            return 3
        return 0
