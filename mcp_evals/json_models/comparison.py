"""Two runs side by side, and the runs of a sweep."""

from typing import Any, Literal

from mcp_evals.json_models.base import JsonModel
from mcp_evals.json_models.metrics import MetricStats
from mcp_evals.json_models.versions import Edit


class ScorerChange(JsonModel):
    """The means are over the `n` cases that both runs scored."""

    baseline: float | None
    candidate: float | None
    delta: float | None
    ci: tuple[float, float] | None
    p_value: float
    p_adjusted: float
    improved: int
    regressed: int
    verdict: Literal["improved", "regressed", "inconclusive", "identical"]
    n: int
    test: str
    cases_needed: int | None
    baseline_errors: int
    candidate_errors: int
    # Paired cases that have a score in the baseline only.
    no_longer_scored: int = 0


class ReferenceTest(JsonModel):
    """A run against its eval's reference. The verdicts and `p_adjusted` allow for the number of tries."""

    run: str
    # The runs since that one became the reference, this one included.
    tries: int
    verdict: Literal["improved", "regressed", "mixed", "inconclusive", "identical"]
    scorers: dict[str, ScorerChange]
    # The tested run became the reference.
    moved: bool
    metrics: dict[str, ScorerChange] = {}

    @property
    def changes(self) -> dict[str, ScorerChange]:
        """The scorers and then the metrics."""
        return self.scorers | self.metrics


class CaseChange(JsonModel):
    """A case whose scores differ between two runs, or whose output alone has `changed`."""

    id: str
    change: Literal["broken", "fixed", "worse", "better", "changed"]
    # Why it does not pass in the run where it does not.
    cause: str | None
    input: Any
    expected: Any
    baseline_output: Any
    candidate_output: Any
    baseline_error: str | None
    candidate_error: str | None
    baseline_scores: dict[str, float]
    candidate_scores: dict[str, float]


class Pair(JsonModel):
    """A figure in each of two runs."""

    baseline: float | None
    candidate: float | None


class FieldCount(JsonModel):
    """How often a field of a structured output was right."""

    right: int
    of: int

    @property
    def share(self) -> float:
        """From 0 to 1."""
        return self.right / self.of


class FieldChange(JsonModel):
    """A field in two runs, on the cases that they share."""

    baseline: FieldCount
    candidate: FieldCount


class SliceComparison(JsonModel):
    """The cases with one value of a key. Its verdicts allow for the number of slices."""

    value: str
    cases: int
    verdict: Literal["improved", "regressed", "mixed", "inconclusive", "identical"]
    scorers: dict[str, ScorerChange]


class Margin(JsonModel):
    """Whether the candidate is shown to be no more than `margin` worse."""

    margin: float
    verdict: Literal["no_worse", "worse", "not_shown"]
    cases_needed: int | None = None
    # The worst change that any scorer's interval allows.
    lowest: float | None = None


class Fresh(JsonModel):
    """The change on the cases that were added after the candidate was chosen, and so guided no edit."""

    cases: int
    scorers: dict[str, ScorerChange]
    verdict: Literal["improved", "regressed", "mixed", "inconclusive", "identical"]
    # The two versions' runs that have these cases.
    baseline: str | None = None
    candidate: str | None = None
    notes: list[str] = []
    margin: Margin | None = None


class Comparison(JsonModel):
    """Whether the candidate is better than the baseline, and what limits that answer."""

    baseline: str
    candidate: str
    eval: str
    verdict: Literal["improved", "regressed", "mixed", "inconclusive", "identical"]
    paired: int
    unpaired: bool
    scorers: dict[str, ScorerChange]
    fixed: int
    broken: int
    # Cases whose scores rose or fell, and that pass or fail as before.
    better: int = 0
    worse: int = 0
    only_in_baseline: int
    # Left out, since the documents no longer have their quotes.
    stale: int = 0
    only_in_candidate: int
    changed_expectations: int
    # What a case costs without the cache, and the task's median time on calls that were really made.
    cost_per_case_usd: Pair
    latency_s: Pair
    differences: list[str]
    notes: list[str]
    changed_cases: int
    cases: list[CaseChange]
    # Cases whose outputs differ. They are counted by `compare`, and only where no score differs.
    changed_outputs: int | None = None
    # It is of the held-out cases.
    held_out: bool = False
    # None where a run has no version. The patch is there only if it was asked for.
    edit: Edit | None = None
    patch: str | None = None
    by: str | None = None
    slices: list[SliceComparison] = []
    margin: Margin | None = None
    fresh: Fresh | None = None
    # The candidate was chosen on these cases, among several tries, so its gain on them is flattered.
    flattered: bool = False
    diagnostics: list[str] = []
    # The scorers that counted other numbers of trials in the two runs, and so get no verdict.
    untested: list[str] = []
    # Those that no longer measure what they did.
    altered: list[str] = []
    # What the held-out cases showed, in counts: a real loss, and how many a scorer's error left unscored.
    held_out_loss: str | None = None
    held_out_errors: int = 0
    # The runs had other numbers of trials, so the cost is that of one trial.
    cost_is_per_trial: bool = False
    metrics: dict[str, ScorerChange] = {}
    # The fields that are right more or less often, the largest fall first. Only `compare` counts them.
    fields: dict[str, FieldChange] = {}

    @property
    def changes(self) -> dict[str, ScorerChange]:
        """The scorers and then the metrics."""
        return self.scorers | self.metrics

    @property
    def deciding(self) -> dict[str, ScorerChange]:
        """All but the diagnostics."""
        return {name: change for name, change in self.changes.items() if name not in self.diagnostics}


class SweepRow(JsonModel):
    """One run of a sweep, and how it stands against the best."""

    run: str
    status: str
    settings: dict[str, Any]
    mean: float | None
    ci: tuple[float, float] | None
    scored: int
    errored: int
    means: dict[str, float | None]
    cost_usd: float | None
    latency_s: float | None
    standing: Literal["best", "tied", "worse", "unranked"]
    p_adjusted: float | None
    metrics: dict[str, MetricStats] = {}
    # Why it is not the best, although its mean is higher.
    passed_over: str | None = None


class Sweep(JsonModel):
    """A sweep's runs, best first by `scorer`."""

    id: str
    eval: str
    scorer: str
    rows: list[SweepRow]
    # Until all of its runs have ended, no row is ranked.
    unfinished: bool = False
