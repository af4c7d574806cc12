"""Whether a run is shown to be no more than a little worse than another: a test of non-inferiority."""

import math
from collections.abc import Mapping

from mcp_evals.analysis import intervals, significance
from mcp_evals.analysis.difference import Difference
from mcp_evals.analysis.verdicts import Findings, picked_for_failing
from mcp_evals.json_models.comparison import Margin


def within_margin(found: Findings, margin: float) -> Margin:
    """By the 95% interval of each change that decides. A score that was lost counts as a failure."""
    changes = {name: found.strict(name) for name in found.deciding}
    bounds = {name: _bounds(change) for name, change in changes.items() if change.n or found.changes[name].n}
    lowest = min((low for low, _ in bounds.values()), default=None)
    is_testable = bounds and not (
        found.altered
        or found.other_k
        or picked_for_failing(found.old, found.new)
        or found.new.state.stopped_early
    )
    if is_testable and any(high < -margin for _, high in bounds.values()):
        return Margin(margin=margin, verdict="worse", lowest=lowest)
    if is_testable and lowest is not None and lowest > -margin:
        return Margin(margin=margin, verdict="no_worse", lowest=lowest)
    open_changes = {name: changes[name] for name, (low, _) in bounds.items() if low <= -margin}
    return Margin(
        margin=margin,
        verdict="not_shown",
        lowest=lowest,
        cases_needed=_cases_needed(open_changes, margin) if is_testable else None,
    )


def _bounds(change: Difference) -> tuple[float, float]:
    """Of the gain, whichever way is better."""
    low, high = change.ci or (-1.0, 1.0)
    return (-high, -low) if change.lower_is_better else (low, high)


def _cases_needed(changes: Mapping[str, Difference], margin: float) -> int | None:
    """To show it four times out of five, if the loss is as it seems. None for one beyond the margin."""
    needed = []
    for change in changes.values():
        room = margin + min(change.gain, 0)
        if room <= significance.TOLERANCE:
            return None
        # Even with no case changed, the interval allows for one that has not been seen yet.
        needed += [
            change.n + 1,
            math.ceil(intervals.Z**2 / room),
            significance.cases_needed(room, change.noise),
        ]
    return max(needed, default=None)
