"""A run's cases."""

from typing import Any

from mcp_evals.json_models.base import JsonModel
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


class Slice(JsonModel):
    value: str
    cases: int
    scorers: dict[str, ScorerStats]


class Label(JsonModel):
    label: str
    cases: int
    correct: int
    predicted: int
    mistaken_for: dict[str, int]


class Results(JsonModel):
    run: Run
    total: int
    offset: int
    cases: list[CaseResult]
    groups: list[Group] = []
    by: str | None = None
    slices: list[Slice] = []
    confusion: list[Label] = []
