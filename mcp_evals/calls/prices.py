"""What a call costs: by the `prices` setting, or else at the provider's list prices."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from mcp_evals.calls.catalog import list_prices, without_date
from mcp_evals.calls.usage import CallUsage, Tokens
from mcp_evals.project.settings import Settings

_LONG_CONTEXT = re.compile(r"input_cost_per_token_above_(\d+)k_tokens")
_TIER_SUFFIXES = {"batch": "_batches", "fast": "_priority"}
# Providers that serve other companies' models in OpenAI's format, at prices of their own.
_PROVIDER_AT = {
    "api.cerebras.ai": "cerebras",
    "api.deepinfra.com": "deepinfra",
    "api.deepseek.com": "deepseek",
    "api.fireworks.ai": "fireworks_ai",
    "api.groq.com": "groq",
    "api.mistral.ai": "mistral",
    "api.moonshot.ai": "moonshot",
    "api.perplexity.ai": "perplexity",
    "api.sambanova.ai": "sambanova",
    "api.together.xyz": "together_ai",
    "api.voyageai.com": "voyage",
    "api.x.ai": "xai",
    "generativelanguage.googleapis.com": "gemini",
    "openrouter.ai": "openrouter",
}


class Rates(NamedTuple):
    """Dollars for one token of each kind, and for one search."""

    input: float
    output: float
    cache_read: float
    cache_write: float
    cache_write_1h: float
    audio_input: float
    audio_output: float
    reasoning: float
    search: float


def cost_of(
    model: str, used: CallUsage | Tokens, settings: Settings, *, host: str | None = None
) -> float | None:
    """Dollars for one call, or None if the model has no known price.

    `host` is where the call went, which tells who bills for a model that several providers serve.
    """
    usage = used if isinstance(used, CallUsage) else CallUsage(used)
    tokens = usage.tokens
    rates = _rates_in_settings(model, settings.prices) if settings.prices else None
    if rates is None and usage.stated_cost is not None:
        return usage.stated_cost
    rates = rates or _list_rates_for(model, usage, host)
    if rates is None:
        return None
    audio_input = min(usage.audio_input, tokens.input)
    return (
        (tokens.input - audio_input) * rates.input
        + audio_input * rates.audio_input
        + max(tokens.output - usage.audio_output - usage.reasoning, 0) * rates.output
        + usage.audio_output * rates.audio_output
        + usage.reasoning * rates.reasoning
        + tokens.cache_read * rates.cache_read
        + (tokens.cache_write - tokens.cache_write_1h) * rates.cache_write
        + tokens.cache_write_1h * rates.cache_write_1h
        + usage.searches * rates.search
    )


def _rates_in_settings(model: str, prices: Mapping[str, Mapping[str, float]]) -> Rates | None:
    """The setting and the call may each name the model with or without its provider."""
    for name in (model, without_date(model)):
        with_provider = (listed for listed in prices if listed.partition("/")[2] == name)
        for spelling in (name, name.partition("/")[2], *with_provider):
            if spelling in prices:
                return _stated_rates(prices[spelling])
    return None


def _stated_rates(per_million: Mapping[str, float]) -> Rates:
    given, output = per_million["input"] / 1e6, per_million.get("output", 0) / 1e6
    read, write = (
        per_million.get(kind, per_million["input"]) / 1e6 for kind in ("cache_read", "cache_write")
    )
    return Rates(given, output, read, write, write, given, output, output, search=0)


def _list_rates_for(model: str, usage: CallUsage, host: str | None) -> Rates | None:
    if host in _PROVIDER_AT and list_prices(hosted := f"{_PROVIDER_AT[host]}/{model}"):
        model = hosted
    passed = (size for size in _long_context_sizes(model) if usage.tokens.prompt > size * 1000)
    return _list_rates(model, usage.tier, next(passed, None))


@lru_cache(maxsize=1024)
def _long_context_sizes(model: str) -> list[int]:
    """The sizes of prompt, in thousands of tokens, above which prices rise. The largest is first."""
    sizes = (int(found[1]) for key in list_prices(model) if (found := _LONG_CONTEXT.fullmatch(key)))
    return sorted(sizes, reverse=True)


@lru_cache(maxsize=1024)
def _list_rates(model: str, tier: str | None, long_context: int | None) -> Rates | None:
    prices = list_prices(model)
    if not prices:
        return None
    above = f"_above_{long_context}k_tokens" if long_context else ""
    in_tier = _TIER_SUFFIXES.get(tier, f"_{tier}") if tier else ""
    # Anthropic's fast mode multiplies every price, where other tiers have prices of their own.
    multiplier = prices.get("provider_specific_entry", {}).get("fast", 1) if tier == "fast" else 1

    def rate(key: str, otherwise: float) -> float:
        for spelling in (key + above + in_tier, key + in_tier, key + above, key):
            if prices.get(spelling) is not None:
                return float(prices[spelling] * multiplier)
        return otherwise

    given, output = rate("input_cost_per_token", 0), rate("output_cost_per_token", 0)
    reasoning_differs = prices.get("output_cost_per_reasoning_token") != prices.get("output_cost_per_token")
    return Rates(
        input=given,
        output=output,
        cache_read=rate("cache_read_input_token_cost", given),
        cache_write=rate("cache_creation_input_token_cost", given),
        cache_write_1h=rate("cache_creation_input_token_cost_above_1hr", 2 * given),
        audio_input=rate("input_cost_per_audio_token", given),
        audio_output=rate("output_cost_per_audio_token", output),
        reasoning=rate("output_cost_per_reasoning_token", output) if reasoning_differs else output,
        search=prices.get("search_context_cost_per_query", {}).get("search_context_size_medium", 0),
    )


def how_to_price(model: str, settings: Settings) -> str:
    """The message for a budget that cannot be kept because this model has no price."""
    return (
        f"A budget needs a price, and {model} has none. "
        f"Add it to {settings.file}, in dollars per million tokens: "
        f'prices."{model}" = {{ input = 0.15, output = 0.60 }} (0 for a local model).'
    )
