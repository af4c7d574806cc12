"""Ready enrichers for transcripts. Each takes `name` and `when`.

They read the case's input, or else a coding agent's output. Their facts come from `Transcript.new`,
so that a run's totals count nothing twice.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any

from mcp_evals.core.enricher import Enricher
from mcp_evals.scorers.conduct import as_transcript

When = Callable[..., Any] | None


def overview(*, name: str = "overview", when: When = None) -> Enricher:
    """Turns, messages, subagents, duration and models."""

    def facts(input: Any, output: Any = None) -> dict[str, Any]:
        transcript = as_transcript(input, output)
        new = transcript.new
        # A subagent's time lies within its session's, so the two must not be totalled together.
        duration = "subagent_duration_s" if transcript.agent_id else "duration_s"
        counts = {key: getattr(new, key) for key in ("turns", "assistant_messages", "subagents")}
        return counts | {duration: round(new.duration), "models": ", ".join(new.models)}

    return Enricher(facts, name=name, when=when)


def tokens_and_cost(*, name: str = "tokens", when: When = None) -> Enricher:
    """The four token counts, and the cost at list prices.

    `cost_is_lower_bound` marks one that may be more.
    """

    def facts(input: Any, output: Any = None) -> dict[str, Any]:
        new = as_transcript(input, output).new
        counts = {
            kind: getattr(new.tokens, kind) for kind in ("input", "output", "cache_read", "cache_write")
        }
        return counts | {
            "cost_usd": new.cost,
            "cost_is_lower_bound": new.cost_is_lower_bound or new.cost is None,
        }

    return Enricher(facts, name=name, when=when)


def tool_use(*, name: str = "tools", when: When = None) -> Enricher:
    """Calls and errors, and the tools that were called and that failed most."""

    def facts(input: Any, output: Any = None) -> dict[str, Any]:
        transcript = as_transcript(input, output)
        calls = [call for one in (transcript, *transcript.descendants()) for call in one.tool_calls]
        tallies = {
            "most_called": Counter(c.name for c in calls),
            "most_failed": Counter(c.name for c in calls if c.is_error),
        }
        named = {
            key: ", ".join(f"{tool} {times}" for tool, times in tally.most_common(5))
            for key, tally in tallies.items()
        }
        return {"calls": transcript.new.tool_calls, "errors": transcript.new.tool_errors, **named}

    return Enricher(facts, name=name, when=when)
