"""Each eval over time, as the dashboard shows it."""

from mcp_evals.json_models.base import JsonModel
from mcp_evals.json_models.comparison import Comparison, FieldCount
from mcp_evals.json_models.results import Slice
from mcp_evals.json_models.runs import Run


class Series(JsonModel):
    """The runs that `start`, `best` and `reference` name today, in this checkout."""

    start: str | None = None
    best: str | None = None
    reference: str | None = None
    # The reference again, if it became that by `accept`.
    accepted: str | None = None
    # As in a run's `climb`.
    tries: int = 0
    gains: dict[str, float] = {}
    # The commit at which the branch began, if it has no run. `start` is then the branch's first run.
    unrun_start: str | None = None

    def updating(self, run: Run) -> Run:
        """The run without what it said of a reference or a best that has since been replaced."""
        outdated: dict[str, None] = {}
        if run.reference and self.reference != (run.id if run.reference.moved else run.reference.run):
            outdated |= {"reference": None, "unmeasured": None}
        if run.climb and run.climb.best != self.best:
            outdated["climb"] = None
        if run.id == self.accepted:
            outdated["advice"] = None
        return run.model_copy(update=outdated)


class EvalTrend(JsonModel):
    """One eval's recent runs, for a chart."""

    name: str
    total: int
    # Oldest first.
    runs: list[Run]
    # Its newest run but for those of `at`. It may not be among the others.
    latest: str
    live: list[Run]
    series: Series
    # The scorer or metric that the advice follows, or else the first.
    lead: str | None


class UnrunEval(JsonModel):
    """An eval with no run. It has no name where only running its file would tell."""

    name: str | None
    file: str
    # What `run` takes.
    target: str


class Overview(JsonModel):
    """Every eval of the project."""

    evals: list[EvalTrend]
    unrun: list[UnrunEval]


class Spending(JsonModel):
    """What all of an eval's stored runs, extra trials and side-by-side judgings cost. None is unknown."""

    cost_usd: float | None
    least_cost_usd: float
    tokens: int
    duration_s: float


class Story(EvalTrend):
    """Whether an eval is better than at its start, which edits did it, what still fails, and the cost."""

    # From the start to the best. None while they are one run.
    gain: Comparison | None
    # The steps from the start to the best, oldest first. Each has its `against_best`, with the patch.
    kept: list[Run]
    # The best, or with none the last run. Its fields follow, and its slices by each diagnostic.
    current: Run
    fields: dict[str, FieldCount]
    diagnostics: dict[str, list[Slice]]
    spent: Spending
