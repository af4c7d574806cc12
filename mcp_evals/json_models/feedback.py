"""Feedback, and how judges agree with it."""

from typing import Any, Literal

from mcp_evals.json_models.base import JsonModel


class Feedback(JsonModel):
    """One opinion of a case's output or of a traced call."""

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
    # It counts towards agreement, but no reply over MCP shows it.
    held_back: bool = False
    # What was written to a dataset file along with it.
    saved: str | None = None
    # Why later runs would not test it, if they would not.
    untested: str | None = None


class Rate(JsonModel):
    """The share of some labels with which a judge agrees, and its 95% interval."""

    rate: float
    ci: tuple[float, float]
    labels: int


class Corrected(JsonModel):
    """The pass rate that people would have given, and the number of random labels behind it."""

    mean: float
    ci: tuple[float, float]
    labels: int


class JudgeCheck(JsonModel):
    """How one version of a judge stands against people's labels."""

    standing: Literal["unchecked", "disagrees", "agrees"]
    agreement: Rate | None
    true_positive_rate: Rate | None
    true_negative_rate: Rate | None


class Disagreement(JsonModel):
    """An output that the judge and its label put on different sides of the threshold."""

    run_id: str | None
    subject_id: str
    judged: float
    label: str
    reason: str | None
    judge_reason: str | None = None
    # The label has outlasted its run, so the case cannot be opened.
    removed: bool = False


class Agreement(JsonModel):
    """One judge against the labels from one source. For an eval's judge, it is its version in `run`."""

    scorer: str
    source: Literal["person", "model"]
    # Both are None for the judges of traced calls.
    eval: str | None
    run: str | None
    labels: int
    agreement: float
    ci: tuple[float, float]
    true_positive_rate: Rate | None
    true_negative_rate: Rate | None
    kappa: float | None
    # The share of labels that find the judge too high, less the share that find it too low.
    lean: float
    too_high: int
    too_low: int
    corrected: Corrected | None
    # Agreement on the labels that `disagreements` never lists: now, and by the judge when they were given.
    held_back: Rate | None
    held_back_before: Rate | None
    disagreements: list[Disagreement]


class AwaitingRescore(JsonModel):
    """Labelled outputs that the judge's present version has not scored."""

    eval: str
    scorer: str
    labels: int
    # The run whose outputs most of them are.
    run: str


class AgreementReport(JsonModel):
    """Every judge that has labels."""

    judges: list[Agreement]
    awaiting_rescore: list[AwaitingRescore] = []


class ImportedLabels(AgreementReport):
    """What a file of labels added, and how its judge now stands."""

    run: str
    scorer: str
    imported: int
    # Rows with no score, and rows whose case the scorer gave no score.
    blank: int
    unscored: int
    random_sample: bool
    notes: list[str]
