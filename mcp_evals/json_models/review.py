"""The review queue, and coding agents' logs, as the dashboard deals and lists them."""

from typing import Any

from mcp_evals.json_models.base import JsonModel
from mcp_evals.json_models.feedback import Corrected, JudgeCheck
from mcp_evals.json_models.preference import PeoplesTally


class Dealt(JsonModel):
    """A case to label. Nothing here tells what a judge said of it, or which run an output is from."""

    id: str
    input: Any
    expected: Any
    has_expected: bool
    # One output, or the left one and the right.
    outputs: list[Any]


class Answered(JsonModel):
    """The case that was last answered, with the judge's verdict now shown."""

    id: str
    input: Any
    passed: bool | None
    judge_passed: bool
    judge_reason: str | None


class Review(JsonModel):
    """Where a person is in labelling a run's cases for one scorer."""

    run: str
    eval: str
    scorer: str
    scorers: list[str]
    total: int
    labelled: int
    skipped: int
    labels_needed: int
    next: Dealt | None
    last: Answered | None
    judge_pass_rate: float | None
    check: JudgeCheck | None
    corrected: Corrected | None


class PairReview(JsonModel):
    """Where a person is in choosing between two runs' outputs."""

    eval: str
    baseline: str
    candidate: str
    criterion: str
    total: int
    labelled: int
    skipped: int
    next: Dealt | None
    people: PeoplesTally | None


class LoggedSession(JsonModel):
    """One session of a coding agent in this project."""

    id: str
    title: str
    agent: str
    started_at: str
    facts: dict[str, Any]
    # What could not be read of its logs.
    warnings: list[str] = []
    # From the newest run of the ready checks that had this session.
    status: str | None
    cause: str | None


class SessionList(JsonModel):
    """Newest first. `run` is the newest run of the ready checks."""

    sessions: list[LoggedSession]
    total: int
    run: str | None
