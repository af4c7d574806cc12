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
    metadata: Any = None
    # One output, or the left one and the right.
    outputs: list[Any]
    # With this case's values in it. None if the scorer states none, or the run did not keep it.
    criterion: str | None = None
    # As a judge reads them: a coding agent's log, and the task's steps if the criterion uses those.
    conversation: str | None = None
    trace: str | None = None
    # What was written with an answer that has been undone. It goes with the next one, unless replaced.
    note: str | None = None
    correction: Any = None


class Answered(JsonModel):
    """The case that was last answered, with the judge's verdict now shown."""

    id: str
    input: Any
    passed: bool | None
    judge_passed: bool
    judge_score: float | None
    judge_reason: str | None


class Review(JsonModel):
    """Where a person is in labelling a run's cases for one scorer."""

    run: str
    eval: str
    scorer: str
    scorers: list[str]
    threshold: float
    total: int
    labelled: int
    skipped: int
    labels_needed: int
    next: Dealt | None
    last: Answered | None
    judge_pass_rate: float | None
    check: JudgeCheck | None
    corrected: Corrected | None
    # Why later runs would not test a correction, if they would not.
    untested: str | None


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
    untested: str | None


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
