"""Whether to keep an edit, how far the edits have come, and what extra trials showed."""

from typing import Literal

from mcp_evals.json_models.base import JsonModel


class SettleOffer(JsonModel):
    """About what `settle` would take."""

    trials: int
    cost_usd: float | None
    # Replay would hide how the answers vary. A run that was replayed is first made again without it.
    no_cache: bool = False


class Advice(JsonModel):
    """A best guess, against the best version so far. `either` is a tie."""

    action: Literal["keep", "revert", "either", "weigh"]
    against: str
    # Whether it is more than chance.
    sure: bool = False
    # The run was given flags or prompt versions, which the code does not have as its defaults.
    is_experiment: bool = False
    # Whether it goes by the extra trials of `settle`.
    by_extra_trials: bool = False
    why: str | None = None
    # For `weigh`, what would bring the evidence that is missing.
    needs: Literal["best run again", "all cases", "this run again"] | None = None
    # How many runs of the best version and of this one counted.
    runs: tuple[int, int] = (1, 1)
    settle: SettleOffer | None = None


class Climb(JsonModel):
    """Where the edits stand after a run."""

    best: str
    # Whether this run is of the best version.
    is_best: bool = False
    start: str | None
    # Versions tried since the start, and what the best has gained on it by each scorer that leads.
    tries: int
    gains: dict[str, float] = {}


class Settled(JsonModel):
    """Extra trials of the cases on which two versions differed. They are no part of any mean."""

    fixed: int
    broken: int
    flaky: int
    trials: int
    against: str
    cost_usd: float | None = None
    tokens: int = 0
    # How many of the extra trials the earlier version passed.
    old_passes: int = 0
    # Both versions only repeat their outputs, or are replayed, so only more cases would help.
    steady: bool = False
    # The ids of the first cases of each kind, but for held-out ones.
    cases: dict[str, list[str]] = {}
    # Why the trials could not be made, or finished.
    problem: str | None = None
