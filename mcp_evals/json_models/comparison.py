"""Two runs side by side, and the runs of a sweep."""

from typing import Any, Literal

from mcp_evals.json_models.base import JsonModel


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


class CaseChange(JsonModel):
    id: str
    change: Literal["broken", "fixed", "worse", "better"]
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
    baseline: float | None
    candidate: float | None


class Comparison(JsonModel):
    baseline: str
    candidate: str
    eval: str
    verdict: Literal["improved", "regressed", "mixed", "inconclusive", "identical"]
    paired: int
    unpaired: bool
    scorers: dict[str, ScorerChange]
    fixed: int
    broken: int
    only_in_baseline: int
    only_in_candidate: int
    changed_expectations: int
    # What a case costs without the cache, and the task's median time on calls that were really made.
    cost_per_case_usd: Pair
    latency_s: Pair
    differences: list[str]
    notes: list[str]
    changed_cases: int
    cases: list[CaseChange]


class SweepRow(JsonModel):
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


class Sweep(JsonModel):
    id: str
    eval: str
    scorer: str
    rows: list[SweepRow]
