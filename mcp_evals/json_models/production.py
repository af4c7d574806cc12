"""Traces, online scores and prompts."""

from typing import Any, Literal

from mcp_evals.json_models.base import JsonModel
from mcp_evals.json_models.comparison import ScorerChange
from mcp_evals.json_models.feedback import Feedback


class ScoreMean(JsonModel):
    """A mean score with its 95% interval."""

    mean: float | None
    ci: tuple[float, float] | None
    scored: int
    errors: int


class StoredOnlineScore(JsonModel):
    """What one scorer said of a call in production."""

    scorer: str
    # Its name in feedback: with its capability and step, if the trace has that name in several.
    title: str
    capability: str
    step: str | None
    span_id: str
    value: float | None
    passed: bool | None
    reason: str | None
    error: str | None


class Trace(JsonModel):
    """One request to an application, summed over its spans."""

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
    # Whether a call gave no count of its tokens, as a stream that was cut short.
    tokens_is_lower_bound: bool = False
    cost_usd: float | None
    prompts: dict[str, str]
    tags: dict[str, Any]
    signals: dict[str, Any]
    scores: list[StoredOnlineScore]
    feedback: list[Feedback]
    # Only where one trace was asked for.
    spans: list[dict[str, Any]]

    @property
    def thumbs(self) -> str | None:
        """The last that was given, whatever was noted after it."""
        return next((one.thumbs for one in reversed(self.feedback) if one.thumbs), None)


class OnlineSeries(JsonModel):
    """One online scorer's mean, over all and for each day."""

    capability: str
    step: str | None
    scorer: str
    overall: ScoreMean
    days: dict[str, ScoreMean]


class TraceList(JsonModel):
    """A page of traces, newest first."""

    online: list[OnlineSeries]
    traces: list[Trace]
    more: bool
    total: int
    # How many calls have such feedback, signals or scores but no trace, and the ids of the newest.
    not_kept: int = 0
    not_kept_ids: list[str] = []


class PromptVersion(JsonModel):
    """One text of a prompt, with how it has done in runs and in production."""

    name: str
    number: int | None
    hash: str
    promoted: bool
    # The application gets it: it is promoted or, with none promoted, the content last seen in the code.
    live: bool
    created_at: str | None
    note: str | None
    variables: list[str]
    content: str
    traces: int
    online: dict[str, ScoreMean]
    # For each eval, its newest whole run with this version.
    runs: dict[str, str]
    scores: dict[str, ScoreMean]
    thumbs_up: int
    thumbs_down: int
    feedback: list[Feedback]


class Prompts(JsonModel):
    """What an action on prompts gives."""

    message: str | None = None
    versions: list[PromptVersion] = []
    diff: str | None = None


class Candidate(JsonModel):
    """A rewrite of a prompt, and the run that scored it."""

    version: int
    hash: str
    run: str
    training_mean: float | None


class Optimisation(JsonModel):
    """The outcome of a search for a better prompt."""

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
