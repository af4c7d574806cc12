"""Two runs side by side, as a judge or a person saw them."""

from typing import Any, Literal

from mcp_evals.json_models.base import JsonModel
from mcp_evals.json_models.feedback import Rate
from mcp_evals.json_models.runs import ModelUsage


class Tally(JsonModel):
    """How the candidate fared. `win_rate` counts a tie as half a win, and is None with no pairs."""

    wins: int
    losses: int
    ties: int
    win_rate: float | None
    ci: tuple[float, float] | None
    p_value: float
    verdict: Literal["improved", "regressed", "inconclusive", "identical"]


class PairNote(JsonModel):
    """What a person wrote when choosing between a case's outputs. The outcome is the candidate's."""

    id: str
    outcome: Literal["win", "loss", "tie", "error"]
    note: str


class PeoplesTally(Tally):
    """People's choices, with the equal and crashed pairs among them counted as they are for the judge."""

    # The judge's on exactly these pairs.
    judge: Tally | None = None
    # Of the pairs that both chose between.
    judge_agreement: Rate | None = None
    notes: list[PairNote] = []


class PairResult(JsonModel):
    """One case's two outputs. The outcome is the candidate's."""

    id: str
    outcome: Literal["win", "loss", "tie", "error"]
    # The judge's choice, its two choices differing, equal outputs, or a task that raised.
    basis: Literal["judge", "flip", "equal", "task_error"]
    reason: str | None
    input: Any
    baseline_output: Any
    candidate_output: Any


class PreferenceHeading(JsonModel):
    """What was judged, and how far that has come."""

    id: str
    eval: str
    baseline: str
    candidate: str
    criterion: str
    model: str
    status: Literal["running", "completed", "interrupted", "cancelled", "failed"]
    message: str | None
    started_at: str
    duration_s: float
    total: int


class Preference(PreferenceHeading, Tally):
    """What `prefer` gives. Wins are the candidate's, and the ties include flips and equal outputs."""

    flips: int
    # Of the pairs that the judge saw.
    flip_rate: float | None
    equal: int
    errors: int
    # Of the judge's wins and losses between outputs of unequal length.
    longer_win_rate: float | None
    cost_usd: float | None
    least_cost_usd: float = 0
    usage: list[ModelUsage]
    warnings: list[str]
    people: PeoplesTally | None
    # The clearest wins and losses in turn, then errors and flips. `listed` counts all of those.
    cases: list[PairResult]
    listed: int

    @property
    def done(self) -> int:
        return self.wins + self.losses + self.ties + self.errors

    @property
    def exit_code(self) -> int:
        return 3 if self.status != "completed" or self.errors else 0


class PreferenceList(JsonModel):
    """Newest first."""

    preferences: list[PreferenceHeading]
