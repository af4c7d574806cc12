"""A run's cases."""

from typing import Any

from mcp_evals.json_models.base import JsonModel
from mcp_evals.json_models.comparison import FieldCount
from mcp_evals.json_models.feedback import Feedback
from mcp_evals.json_models.runs import Group, ModelUsage, Run, ScorerStats


class TrialScore(JsonModel):
    """No value and no error means that the scorer was skipped."""

    value: float | None
    reason: str | None
    error: str | None
    passed: bool | None = None
    metadata: Any = None
    traceback: str | None = None


class TrialResult(JsonModel):
    """One attempt at a case."""

    output: Any
    error: str | None
    scores: dict[str, TrialScore]
    traceback: str | None = None
    skipped: str | None = None
    duration_s: float | None = None
    first_chunk_s: float | None = None
    captured: str | None = None
    facts: dict[str, Any] = {}
    enrichers: dict[str, dict[str, Any]] = {}
    spans: list[dict[str, Any]] = []


class CaseResult(JsonModel):
    """A case with its trials. `scores` are over all of them."""

    id: str
    input: Any
    expected: Any
    has_expected: bool
    status: str
    cause: str | None
    scores: dict[str, float]
    facts: dict[str, Any]
    metadata: Any
    flaky: bool
    cached: bool
    tokens: int
    cost_usd: float | None
    usage: list[ModelUsage]
    trials: list[TrialResult]
    feedback: list[Feedback] = []
    held_out: bool = False


class Slice(JsonModel):
    """The scores of the cases that share a value of their metadata, a scorer's verdict or a fact."""

    value: str
    cases: int
    scorers: dict[str, ScorerStats]


class Label(JsonModel):
    """How often a label was expected, given rightly and given at all."""

    label: str
    cases: int
    correct: int
    predicted: int
    mistaken_for: dict[str, int]


class Results(JsonModel):
    """A run with a page of its cases, and the views of them that were asked for."""

    run: Run
    total: int
    offset: int
    cases: list[CaseResult]
    groups: list[Group] = []
    by: str | None = None
    slices: list[Slice] = []
    confusion: list[Label] = []
    fields: dict[str, FieldCount] = {}
