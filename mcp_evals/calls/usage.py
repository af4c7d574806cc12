"""What one call used, read from the raw reply of any provider.

genai-prices reads the same fields, and the tests hold this module to its results. It is not called here
because this runs for every call, in a worker that may have only the standard library.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Tokens:
    """The counts are disjoint: `input` leaves out what was read from or written to the provider's cache."""

    input: int = 0
    # Reasoning is included.
    output: int = 0
    cache_read: int = 0
    cache_write: int = 0
    # The part of `cache_write` that is kept for an hour, at a higher price.
    cache_write_1h: int = 0

    @property
    def prompt(self) -> int:
        """All the tokens that went in, cached or not."""
        return self.input + self.cache_read + self.cache_write


@dataclass(frozen=True)
class CallUsage:
    """A call's tokens, and whatever else decides its price."""

    tokens: Tokens
    # The provider's class of service, such as "flex", "priority" or "fast". None is the standard one.
    tier: str | None = None
    searches: int = 0
    # Parts of `tokens.input` and `tokens.output` that may have prices of their own.
    audio_input: int = 0
    audio_output: int = 0
    reasoning: int = 0
    # Dollars, where the reply states what it cost, as OpenRouter's does.
    stated_cost: float | None = None


def read_usage(body: Any) -> CallUsage | None:
    """The usage in a whole reply, or None if it reports no tokens.

    It reads OpenAI's chat completions, Responses and embeddings, Anthropic's messages, Gemini's
    generateContent and Bedrock's converse. For a stream, pass the body that its events add up to.
    """
    if not isinstance(body, dict):
        return None
    usage = body.get("usage") or body.get("usageMetadata")
    if not isinstance(usage, dict):
        return None
    if "promptTokenCount" in usage or "candidatesTokenCount" in usage:
        found = _gemini(usage)
    elif "inputTokens" in usage:
        found = _bedrock(usage, body)
    elif "prompt_tokens" in usage:
        found = _openai(usage, body, "prompt_tokens", "completion_tokens")
    elif "input_tokens_details" in usage:
        found = _openai(usage, body, "input_tokens", "output_tokens")
    elif "input_tokens" in usage or "output_tokens" in usage:
        found = _anthropic(usage)
    else:
        # Some embedding servers give nothing but the total.
        found = CallUsage(Tokens(_count(usage, "total_tokens"), _count(usage, "completion_tokens")))
    return found if found.tokens.prompt or found.tokens.output else None


def _at(source: Any, *path: str) -> Any:
    for key in path:
        if not isinstance(source, dict):
            return None
        source = source.get(key)
    return source


def _count(source: Any, *path: str) -> int:
    value = _at(source, *path)
    return int(value) if type(value) in (int, float) and 0 < value < 1e15 else 0


def _count_in_list(items: Any, key: str, wanted: str, count: str) -> int:
    if not isinstance(items, list):
        return 0
    return sum(_count(item, count) for item in items if _at(item, key) == wanted)


def _tier(*named: Any) -> str | None:
    for name in named:
        tier = str(name).lower().removeprefix("on_demand_")
        if tier in ("flex", "priority", "fast", "ultrafast", "batch"):
            return tier
    return None


def _openai(usage: Mapping[str, Any], body: Mapping[str, Any], inputs: str, outputs: str) -> CallUsage:
    """The input count includes cached tokens. The other names are those of DeepSeek and of litellm."""
    given, output = _count(usage, inputs), _count(usage, outputs)
    input_details, output_details = usage.get(f"{inputs}_details"), usage.get(f"{outputs}_details")
    read = (
        _count(input_details, "cached_tokens")
        or _count(usage, "prompt_cache_hit_tokens")
        or _count(usage, "cache_read_input_tokens")
    )
    written = _count(input_details, "cache_write_tokens") or _count(usage, "cache_creation_input_tokens")
    for_an_hour = _count(input_details, "cache_creation_token_details", "ephemeral_1h_input_tokens")
    reasoning = _count(output_details, "reasoning_tokens") or _count(usage, "reasoning_tokens")
    # xAI, and Gemini in OpenAI's format, leave reasoning out of the output count but not out of the total.
    beyond = _count(usage, "total_tokens") - given - output
    if beyond > 0 and outputs in usage and beyond == (reasoning or beyond):
        output, reasoning = output + beyond, beyond
    elif reasoning > output:
        output += reasoning
    cost = usage.get("cost")
    return CallUsage(
        Tokens(max(given - read - written, 0), output, read, written, min(for_an_hour, written)),
        tier=_tier(usage.get("speed"), body.get("service_tier"), usage.get("service_tier")),
        searches=_count(usage, "server_tool_use", "web_search_requests") or _searches_in(body.get("output")),
        audio_input=_count(input_details, "audio_tokens"),
        audio_output=_count(output_details, "audio_tokens"),
        reasoning=reasoning,
        stated_cost=float(cost) if isinstance(cost, int | float) and 0 < cost < 1e6 else None,
    )


def _searches_in(items: Any) -> int:
    if not isinstance(items, list):
        return 0
    return sum(
        _at(item, "type") == "web_search_call" and _at(item, "action", "type") in (None, "search")
        for item in items
    )


def _anthropic(usage: Mapping[str, Any]) -> CallUsage:
    written = _count(usage, "cache_creation_input_tokens")
    return CallUsage(
        Tokens(
            _count(usage, "input_tokens"),
            _count(usage, "output_tokens"),
            _count(usage, "cache_read_input_tokens"),
            written,
            min(_count(usage, "cache_creation", "ephemeral_1h_input_tokens"), written),
        ),
        tier=_tier(usage.get("speed"), usage.get("service_tier")),
        searches=_count(usage, "server_tool_use", "web_search_requests"),
    )


def _gemini(usage: Mapping[str, Any]) -> CallUsage:
    def audio(details: str) -> int:
        return _count_in_list(usage.get(details), "modality", "AUDIO", "tokenCount")

    given = _count(usage, "promptTokenCount") + _count(usage, "toolUsePromptTokenCount")
    read, thoughts = _count(usage, "cachedContentTokenCount"), _count(usage, "thoughtsTokenCount")
    return CallUsage(
        Tokens(max(given - read, 0), _count(usage, "candidatesTokenCount") + thoughts, read),
        tier=_tier(usage.get("serviceTier"), usage.get("trafficType")),
        audio_input=max(audio("promptTokensDetails") - audio("cacheTokensDetails"), 0),
        audio_output=audio("candidatesTokensDetails"),
        reasoning=thoughts,
    )


def _bedrock(usage: Mapping[str, Any], body: Mapping[str, Any]) -> CallUsage:
    written = _count(usage, "cacheWriteInputTokens")
    return CallUsage(
        Tokens(
            _count(usage, "inputTokens"),
            _count(usage, "outputTokens"),
            _count(usage, "cacheReadInputTokens"),
            written,
            min(_count_in_list(usage.get("cacheDetails"), "ttl", "1h", "inputTokens"), written),
        ),
        tier=_tier(_at(body, "serviceTier", "type")),
    )
