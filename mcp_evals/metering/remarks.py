"""What a run has to say about its model calls. The front says it, from the usage of all the workers."""

from collections.abc import Iterator, Sequence

from mcp_evals.core.usage import Usage, format_cost
from mcp_evals.support.text import plural

# The share of calls that must miss the cache before we say how they differed.
_NEARLY_ALL = 0.8
OPENINGS = ("The task made no model call", "The task may have called", "Paid again for", "Replay missed")


def remarks_on_calls(usage: Sequence[Usage], *, caps_a_task: bool, difference: str | None) -> Iterator[str]:
    """`caps_a_task` is whether the run has a budget and has called a task."""
    own = [entry for entry in usage if entry.role == "task"]
    unseen = sum(entry.unseen for entry in own)
    if caps_a_task and not any(entry.calls or entry.cached_calls for entry in own):
        yield (
            "The task made no model call that could be seen, so the budget did not limit it. If it calls a "
            "model in another process or by another protocol, report that with record_usage()."
        )
    elif caps_a_task and unseen:
        yield (
            f"The task may have called a model unseen in {plural(unseen, 'trial')}, which the budget cannot "
            "limit. Report such calls with record_usage()."
        )
    if repeated := sum(entry.repeated_calls for entry in usage):
        cost = sum(entry.repeated_usd for entry in usage)
        paid = f" ({format_cost(cost)})" if cost else ""
        yield (
            f"Paid again for {plural(repeated, 'call')}{paid} that an earlier run had made. "
            "With replay=True in the Eval, or --replay, repeated calls are answered from the cache."
        )
    missed, cached = sum(entry.missed_calls for entry in own), sum(entry.cached_calls for entry in own)
    if difference and missed and missed >= _NEARLY_ALL * (missed + cached):
        yield f"Replay missed {missed:,} of {plural(missed + cached, 'call')}: {difference}."
