"""Counts over one conversation, or over several with each message counted once."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields

from mcp_evals.calls.prices import price_of
from mcp_evals.calls.usage import CallUsage, Tokens
from mcp_evals.core.current_settings import current_settings
from mcp_evals.transcripts.codex_copies import response_ids
from mcp_evals.transcripts.rows import moment
from mcp_evals.transcripts.thread import Billed, LoggedMessage, LoggedToolCall, Thread


@dataclass(frozen=True)
class Stats:
    """A transcript's counts. A turn is a prompt that a person typed, or a slash command that was answered."""

    turns: int
    user_messages: int
    assistant_messages: int
    tool_calls: int
    tool_errors: int
    subagents: int
    # Seconds from the first message to the last, pauses included.
    duration: float
    models: list[str]
    tokens: Tokens
    # Dollars at list prices. None if no model that was used has a known price.
    cost: float | None
    # True if a part has no price, or the log shows a call and lacks its final counts.
    cost_is_lower_bound: bool


def stats_of(
    threads: Sequence[Thread], billed: Mapping[str, Billed], subagents: int, without: Collection[str] = ()
) -> Stats:
    """Where threads share a message, the first one's copy counts. `without` holds ids to leave out."""
    by_id: dict[object, LoggedMessage] = {}
    calls: dict[str, LoggedToolCall] = {}
    for thread in reversed(threads):
        by_id |= {one.id or id(one): one for one in thread.messages if one.id not in without}
        calls |= {name: call for name, call in thread.calls.items() if name not in without}
    messages, responses = by_id.values(), [call for name, call in billed.items() if name not in without]
    settings = current_settings()
    prices = [price_of(response.model, response.usage, settings) for response in responses]
    priced = [price.usd for price in prices if price]
    is_exact = all(price and not price.unknown for price in prices) and all(one.final for one in responses)
    replies = sum(message.kind == "reply" for message in messages)
    no_model_answered = not prices and not replies
    if without:
        stamps = [message._time for message in messages]
    else:
        stamps = [stamp for thread in threads for stamp in (thread.first_time, thread.last_time)]
    models = {response.model for response in responses} | {message.model or "" for message in messages}
    models |= {step.model or "" for response in responses for step in response.usage.extra_steps}
    return Stats(
        turns=sum(message.is_turn for message in messages),
        user_messages=sum(message.kind in ("prompt", "command", "delegation") for message in messages),
        assistant_messages=replies,
        tool_calls=len(calls),
        tool_errors=sum(call.is_error for call in calls.values()),
        subagents=subagents,
        duration=_seconds_spanned(stamps),
        models=sorted(models - {""}),
        tokens=tokens_of(response.usage for response in responses),
        cost=sum(priced) if priced or no_model_answered else None,
        cost_is_lower_bound=not is_exact,
    )


def _seconds_spanned(stamps: Iterable[str]) -> float:
    times = [time for time in map(moment, stamps) if time]
    return (max(times) - min(times)).total_seconds() if times else 0.0


def tokens_of(calls: Iterable[CallUsage]) -> Tokens:
    """With the steps that a provider counts apart, such as an advisor's."""
    parts = [
        tokens for call in calls for tokens in (call.tokens, *(step.tokens for step in call.extra_steps))
    ]
    return Tokens(**{kind.name: sum(getattr(part, kind.name) for part in parts) for kind in fields(Tokens)})


def calls_of(threads: Sequence[Thread]) -> dict[str, Billed]:
    """Each model call once, by its id. Where threads share one, the first one's copy counts."""
    calls = {name: call for thread in reversed(threads) for name, call in thread.billed.items()}
    logged = response_ids(calls)
    return calls | {name: call for one in threads for name, call in one.relayed.items() if name not in logged}
