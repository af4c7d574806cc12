"""Reads what a call used from the raw reply of any provider, and accounts for every part of it.

genai-prices reads the same fields, and the tests hold this module to its results. It is not called here
because this runs for every call, in a worker that may have only the standard library.
"""

from dataclasses import replace
from typing import Any

from mcp_evals.calls.messages import Body
from mcp_evals.calls.usage import CallUsage, ExtraStep, Tokens

_STANDARD_TIERS = ("default", "standard", "auto", "on_demand", "unspecified", "traffic_type_unspecified")
_ANY_REGION = ("global", "not_available")
# The application runs these tools, or their tokens are their whole price.
_FREE_TOOLS = (
    *("function_call", "custom_tool_call", "computer_call", "local_shell_call", "shell_call"),
    *("apply_patch_call", "mcp_call", "tool_search_call", "clock_call"),
)
_SHARES_OF_COST = (
    *(f"cost.{share}_cost" for share in ("input_tokens", "output_tokens", "request")),
    *(f"cost_details.upstream_inference_{way}_cost" for way in ("prompt", "completions", "input", "output")),
)
_TICKS_PER_DOLLAR = 1e10


class _Parts:
    """The values in a usage object, by their dotted paths. A reader takes out those that it understands."""

    def __init__(self, usage: Any) -> None:
        self._left: dict[str, Any] = {}
        self.add("", usage)

    def add(self, path: str, value: Any) -> None:
        if isinstance(value, dict):
            for key, item in value.items():
                self.add(f"{path}.{key}" if path else key, item)
        elif isinstance(value, list):
            for index, item in enumerate(value):
                self.add(f"{path}.{_label(item) or index}", item)
        # A zero costs nothing, whatever it counts.
        elif value:
            self._left[path] = value

    def amount(self, *paths: str) -> float:
        """The largest of the numbers at these paths, which are providers' names for one thing."""
        found = 0.0
        for path in self._left.keys() & paths:
            if type(value := self._left[path]) in (int, float) and 0 < value < 1e15:
                found = max(found, self._left.pop(path))
        return found

    def count(self, *paths: str) -> int:
        return int(self.amount(*paths)) if self._left else 0

    def word(self, path: str) -> str | None:
        value = self._left.pop(path, None)
        return None if value is None else str(value).lower()

    def skip(self, *paths: str) -> None:
        """These do not bear on the price. A path that ends in a dot stands for all below it."""
        if self._left:
            below = tuple(path for path in paths if path.endswith("."))
            self._left = {
                path: value
                for path, value in self._left.items()
                if path not in paths and not path.startswith(below)
            }

    @property
    def unread(self) -> tuple[str, ...]:
        return tuple(self._left)


def _label(item: Any) -> Any:
    """Gemini and Bedrock list counts by their kind."""
    return item.get("modality") or item.get("ttl") if isinstance(item, dict) else None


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
    parts = _Parts(usage)
    if "promptTokenCount" in usage or "candidatesTokenCount" in usage:
        found = _gemini(parts, body)
    elif "inputTokens" in usage:
        found = _bedrock(parts, body)
    elif "input_tokens_details" in usage and "prompt_tokens" not in usage:
        found = _openai(parts, usage, body, "input_tokens", "output_tokens")
    elif ("input_tokens" in usage or "output_tokens" in usage) and "prompt_tokens" not in usage:
        found = _anthropic(parts, usage, body)
    else:
        found = _openai(parts, usage, body, "prompt_tokens", "completion_tokens")
    if not (found.all_input or found.all_output):
        return None
    return replace(found, unread=unread) if (unread := parts.unread) else found


def _at(source: Any, *path: str) -> Any:
    for key in path:
        if not isinstance(source, dict):
            return None
        source = source.get(key)
    return source


def _listed(items: Any) -> list[Any]:
    return items if isinstance(items, list) else []


def _tier(*named: Any) -> str | None:
    tiers = (str(name).lower() for name in named if name)
    return next((tier.removeprefix("on_demand_") for tier in tiers if tier not in _STANDARD_TIERS), None)


def _region(parts: _Parts) -> str | None:
    region = parts.word("inference_geo")
    return None if region in _ANY_REGION else region


def _check_total(parts: _Parts, name: str, *sums: int) -> None:
    """A total above what we counted holds tokens of a kind that we missed."""
    if (total := parts.count(name)) > max(sums):
        parts.add(name, total)


def _openai(parts: _Parts, usage: Body, body: Body, inputs: str, outputs: str) -> CallUsage:
    """The input count includes cached tokens. The other names are those of other providers and of litellm."""
    of_input, of_output = f"{inputs}_details.", f"{outputs}_details."
    given, output, total = parts.count(inputs), parts.count(outputs), parts.count("total_tokens")
    read = parts.count(
        *(of_input + "cached_tokens", "prompt_cache_hit_tokens", "cache_read_input_tokens"),
        *("cached_tokens", "num_cached_tokens"),
    )
    written = parts.count(
        of_input + "cache_write_tokens", of_input + "cache_creation_tokens", "cache_creation_input_tokens"
    )
    for_an_hour = parts.count(of_input + "cache_creation_token_details.ephemeral_1h_input_tokens")
    reasoning = parts.count(of_output + "reasoning_tokens", "reasoning_tokens")
    if inputs not in usage:
        # Some embedding servers give nothing but the total.
        given = max(total - output, 0)
    # xAI, and Gemini in OpenAI's format, leave reasoning out of the output count but not out of the total.
    beyond = total - given - output
    if beyond > 0 and outputs in usage and beyond == (reasoning or beyond):
        output, reasoning = output + beyond, beyond
    elif reasoning > output:
        output += reasoning
    elif beyond > 0:
        parts.add("total_tokens", total)
    found = CallUsage(
        Tokens(max(given - read - written, 0), output, read, written, min(for_an_hour, written)),
        tier=_tier(parts.word("speed"), body.get("service_tier"), parts.word("service_tier")),
        searches=_searches(parts, body, of_input + "web_search_requests"),
        audio_input=parts.count(of_input + "audio_tokens"),
        audio_output=parts.count(of_output + "audio_tokens"),
        image_output=parts.count(of_output + "image_tokens"),
        reasoning=reasoning,
        # Other servers write a cost of 0 where they do not know it.
        stated_cost=_stated_cost(parts)
        or (0.0 if usage.get("cost") == 0 and usage.get("is_byok") is False else None),
        region=_region(parts),
    )
    if parts.unread:
        parts.skip(
            *(of_input + kind for kind in ("text_tokens", "image_tokens", "video_tokens", "tool_use_tokens")),
            of_input + "initial_prompt_tokens",
            of_input + "cache_creation_token_details.ephemeral_5m_input_tokens",
            of_input + "cache_write_tokens_details.ttl_30m_tokens",
            of_output + "text_tokens",
            *(of_output + "accepted_prediction_tokens", of_output + "rejected_prediction_tokens"),
            *("prompt_cache_miss_tokens", "queue_time", "prompt_time", "completion_time", "total_time"),
            "latency_checkpoint.",
        )
    return found


def _searches(parts: _Parts, body: Body, litellm_s_path: str) -> int:
    """How many web searches the provider made. Its other billed tools become parts that are not read."""
    searches = 0
    for item in _listed(body.get("output")):
        kind = str(_at(item, "type"))
        if kind == "web_search_call":
            searches += _at(item, "action", "type") in (None, "search")
        elif kind.endswith("_call") and (kind not in _FREE_TOOLS or _at(item, "environment", "container_id")):
            parts.add(kind, True)
    parts.add("tool_usage", body.get("tool_usage"))
    reported = parts.count(
        "server_tool_use.web_search_requests", "tool_usage.web_search.num_requests", litellm_s_path
    )
    return reported or searches


def _stated_cost(parts: _Parts) -> float | None:
    """OpenRouter, Perplexity, DeepInfra and xAI each state it under a name of their own."""
    if not parts.unread:
        return None
    stated = parts.amount("cost", "cost_usd", "cost.total_cost", "estimated_cost")
    stated = stated or parts.amount("cost_in_usd_ticks") / _TICKS_PER_DOLLAR
    upstream = parts.amount("cost_details.upstream_inference_cost")
    has_own_key = parts.word("is_byok")
    # With the user's own key, OpenRouter's cost is only its fee, and the provider bills the rest.
    if has_own_key or upstream > 2 * stated > 0:
        stated += upstream
    if has_own_key and not upstream:
        parts.add("is_byok", True)
    if stated:
        parts.skip(*_SHARES_OF_COST, "search_context_size", "num_sources_used")
    return stated or None


def _anthropic(parts: _Parts, usage: Body, body: Body) -> CallUsage:
    tokens, steps = _anthropic_tokens(parts, ""), []
    for index, step in enumerate(_listed(usage.get("iterations"))):
        place, kind, model = f"iterations.{index}.", _at(step, "type"), _at(step, "model")
        # The counts of "message" steps are in the reply's own. Those of these two kinds are not.
        if kind in ("message", "compaction", "advisor_message"):
            counted = _anthropic_tokens(parts, place)
            parts.skip(place + "type", place + "model")
            if kind != "message":
                steps.append(ExtraStep(model if isinstance(model, str) else None, counted))
    _check_total(parts, "total_tokens", tokens.prompt + tokens.output)
    # Code runs in a container, which is billed by the hour.
    parts.add("container", bool(body.get("container")))
    parts.skip("server_tool_use.web_fetch_requests", "output_tokens_details.thinking_tokens")
    return CallUsage(
        tokens,
        tier=_tier(parts.word("speed"), parts.word("service_tier")),
        searches=parts.count("server_tool_use.web_search_requests"),
        stated_cost=_stated_cost(parts),
        region=_region(parts),
        extra_steps=tuple(steps),
    )


def _anthropic_tokens(parts: _Parts, place: str) -> Tokens:
    briefly = parts.count(place + "cache_creation.ephemeral_5m_input_tokens")
    for_an_hour = parts.count(place + "cache_creation.ephemeral_1h_input_tokens")
    return Tokens(
        parts.count(place + "input_tokens"),
        parts.count(place + "output_tokens"),
        parts.count(place + "cache_read_input_tokens"),
        max(parts.count(place + "cache_creation_input_tokens"), briefly + for_an_hour),
        for_an_hour,
    )


def _gemini(parts: _Parts, body: Body) -> CallUsage:
    def of_kind(details: str, modality: str) -> int:
        parts.word(f"{details}TokensDetails.{modality}.modality")
        return parts.count(f"{details}TokensDetails.{modality}.tokenCount")

    given = parts.count("promptTokenCount") + parts.count("toolUsePromptTokenCount")
    read, thoughts = parts.count("cachedContentTokenCount"), parts.count("thoughtsTokenCount")
    output = parts.count("candidatesTokenCount") + thoughts
    _check_total(parts, "totalTokenCount", given + output)
    # These are priced as text.
    for details in ("prompt", "cache", "toolUsePrompt"):
        for modality in ("TEXT", "IMAGE", "VIDEO", "DOCUMENT"):
            of_kind(details, modality)
    of_kind("candidates", "TEXT")
    # What grounding costs depends on how much of the account's free allowance is left.
    parts.add("grounding", any(_at(one, "groundingMetadata") for one in _listed(body.get("candidates"))))
    return CallUsage(
        Tokens(max(given - read, 0), output, read),
        tier=_tier(parts.word("serviceTier"), parts.word("trafficType")),
        audio_input=max(of_kind("prompt", "AUDIO") - of_kind("cache", "AUDIO"), 0),
        audio_output=of_kind("candidates", "AUDIO"),
        image_output=of_kind("candidates", "IMAGE"),
        reasoning=thoughts,
    )


def _bedrock(parts: _Parts, body: Body) -> CallUsage:
    written = parts.count("cacheWriteInputTokens", "cacheWriteInputTokenCount")
    tokens = Tokens(
        parts.count("inputTokens"),
        parts.count("outputTokens"),
        parts.count("cacheReadInputTokens", "cacheReadInputTokenCount"),
        written,
        min(parts.count("cacheDetails.1h.inputTokens"), written),
    )
    _check_total(parts, "totalTokens", tokens.prompt + tokens.output)
    parts.add("guardrail", bool(_at(body, "trace", "guardrail")))
    parts.skip("cacheDetails.1h.ttl", "cacheDetails.5m.ttl", "cacheDetails.5m.inputTokens")
    tier = _tier(_at(body, "serviceTier", "type"), _at(body, "performanceConfig", "latency"))
    return CallUsage(tokens, tier=tier)
