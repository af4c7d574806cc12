"""Traces, online scores and prompts."""

from typing import Any, Literal

from mcp_evals.json_models.base import JsonModel
from mcp_evals.json_models.comparison import ScorerChange
from mcp_evals.json_models.feedback import Feedback


class Mean(JsonModel):
    mean: float | None
    ci: tuple[float, float] | None
    scored: int
    errors: int


class OnlineScore(JsonModel):
    scorer: str
    capability: str
    step: str | None
    span_id: str
    value: float | None
    passed: bool | None
    reason: str | None
    error: str | None


class Trace(JsonModel):
    id: str
    name: str
    started_at: str
    duration_s: float
    error: str | None
    session_id: str | None
    session_name: str | None
    input: Any
    output: Any
    tokens: int
    cost_usd: float | None
    prompts: dict[str, str]
    tags: dict[str, Any]
    signals: dict[str, Any]
    scores: list[OnlineScore]
    feedback: list[Feedback]
    # Only where one trace was asked for.
    spans: list[dict[str, Any]]


class OnlineSeries(JsonModel):
    capability: str
    step: str | None
    scorer: str
    overall: Mean
    days: dict[str, Mean]


class TraceList(JsonModel):
    online: list[OnlineSeries]
    traces: list[Trace]
    more: bool


class PromptVersion(JsonModel):
    name: str
    number: int | None
    hash: str
    promoted: bool
    created_at: str | None
    note: str | None
    variables: list[str]
    content: str
    traces: int
    online: dict[str, Mean]
    # For each eval, its newest whole run with this version.
    runs: dict[str, str]
    scores: dict[str, Mean]
    thumbs_up: int
    thumbs_down: int
    feedback: list[Feedback]


class Prompts(JsonModel):
    message: str | None = None
    versions: list[PromptVersion] = []
    diff: str | None = None


class Candidate(JsonModel):
    version: int
    hash: str
    run: str
    training_mean: float | None


class Optimisation(JsonModel):
    name: str
    baseline_run: str
    training_cases: int
    held_out_cases: int
    training_mean: float | None
    candidates: list[Candidate]
    held_out: dict[str, ScorerChange]
    # The version that is offered for promotion, if any.
    offered: int | None
    message: str
    cost_usd: float | None


class OptimisationProgress(JsonModel):
    """A search for a better prompt that is still going on."""

    id: str
    status: Literal["running"] = "running"
    name: str
    runs: list[str]
    cases_done: int
