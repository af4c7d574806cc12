"""Feedback, and how judges agree with it."""

from typing import Any, Literal

from mcp_evals.json_models.base import JsonModel


class Feedback(JsonModel):
    number: int
    created_at: str
    source: Literal["person", "model"]
    run_id: str | None
    subject_id: str
    thumbs: str | None
    reason: str | None
    expected: Any = None
    metadata: dict[str, Any] | None = None
    scorer: str | None
    score: float | None
    direction: str | None


class Disagreement(JsonModel):
    run_id: str | None
    subject_id: str
    judged: float
    label: str
    reason: str | None


class Agreement(JsonModel):
    scorer: str
    source: Literal["person", "model"]
    labels: int
    agreement: float
    ci: tuple[float, float]
    kappa: float | None
    # The share of labels that find the judge too high, less the share that find it too low.
    lean: float
    too_high: int
    too_low: int
    disagreements: list[Disagreement]


class AgreementReport(JsonModel):
    judges: list[Agreement]
