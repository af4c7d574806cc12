"""What a call costs: by the `prices` setting, or else at the provider's list prices."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from mcp_evals.calls.catalog import is_well_known, list_prices, without_date
from mcp_evals.calls.usage import CallUsage, Tokens
from mcp_evals.core.counted_calls import is_same_model
from mcp_evals.project.settings import Settings

_LONG_CONTEXT = re.compile(r"input_cost_per_token_above_(\d+)k_tokens")
_TIER_SUFFIXES = {"batch": "_batches", "fast": "_priority"}
# Such a tier costs half, wherever its price is published.
_CHEAPER_TIERS = ("batch", "flex", "offpeak")
_REGION_AT = {"eu.api.openai.com": "eu", "us.api.openai.com": "us"}
# These search on every call, and their usage does not say so.
_ALWAYS_SEARCHES = re.compile(r"-search-(preview|api)|(^|/)sonar")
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
    """Dollars for one token of each kind, and for one search. None is a price that is not known."""

    input: float
    output: float
    cache_read: float
    cache_write: float
    cache_write_1h: float
    reasoning: float
    audio_input: float | None
    audio_output: float | None
    image_output: float | None
    search: float | None
    # Conditions of the call, such as its tier, that change these prices by an amount that is not known.
    unknown: tuple[str, ...] = ()


class Price(NamedTuple):
    """What a call cost: exactly `usd`, or at least that if there are `unknown` parts."""

    usd: float
    unknown: tuple[str, ...] = ()


def cost_of(
    model: str, used: CallUsage | Tokens, settings: Settings, *, host: str | None = None
) -> float | None:
    """Dollars for one call, or None unless every part of it has a known price."""
    price = price_of(model, used, settings, host=host)
    return price.usd if price and not price.unknown else None


def price_of(
    model: str, used: CallUsage | Tokens, settings: Settings, *, host: str | None = None
) -> Price | None:
    """None if the model has no known price.

    `host` is where the call went, which tells who bills for a model that several providers serve.
    """
    usage = used if isinstance(used, CallUsage) else CallUsage(used)
    rates = _rates_in_settings(model, usage, settings.prices) if settings.prices else None
    if rates is None and usage.stated_cost is not None:
        return Price(usage.stated_cost, usage.unread)
    rates = rates or _list_rates_for(model, usage, host)
    if rates is None:
        return None
    if not (rates.input or rates.output or usage.searches):
        return Price(0.0)
    usd, unknown = _at_rates(usage, rates)
    if usage.tokens.output and not usage.searches and _ALWAYS_SEARCHES.search(model):
        unknown += ("searches",)
    for step in usage.extra_steps:
        of_step = CallUsage(step.tokens, usage.tier, region=usage.region)
        price = price_of(step.model or model, of_step, settings, host=host) or Price(0, (str(step.model),))
        usd, unknown = usd + price.usd, unknown + price.unknown
    return Price(usd, unknown)


def _at_rates(usage: CallUsage, rates: Rates) -> Price:
    tokens = usage.tokens
    audio_input = min(usage.audio_input, tokens.input)
    text_output = max(tokens.output - usage.audio_output - usage.image_output - usage.reasoning, 0)
    usd = (
        (tokens.input - audio_input) * rates.input
        + text_output * rates.output
        + usage.reasoning * rates.reasoning
        + tokens.cache_read * rates.cache_read
        + (tokens.cache_write - tokens.cache_write_1h) * rates.cache_write
        + tokens.cache_write_1h * rates.cache_write_1h
    )
    unknown = rates.unknown + usage.unread
    for name, count, rate, least in (
        ("audio input", audio_input, rates.audio_input, rates.input),
        ("audio output", usage.audio_output, rates.audio_output, rates.output),
        ("image output", usage.image_output, rates.image_output, rates.output),
        ("searches", usage.searches, rates.search, 0),
    ):
        usd += count * (least if rate is None else rate)
        if count and rate is None:
            unknown += (name,)
    return Price(usd, unknown)


def _stated_prices(model: str, prices: Mapping[str, Mapping[str, float]]) -> Mapping[str, float] | None:
    """The setting and the call may each name the model with or without its provider."""
    for name in (model, without_date(model)):
        with_provider = (listed for listed in prices if listed.partition("/")[2] == name)
        for spelling in (name, name.partition("/")[2], *with_provider):
            if spelling in prices:
                return prices[spelling]
    return None


def _rates_in_settings(
    model: str, usage: CallUsage, prices: Mapping[str, Mapping[str, float]]
) -> Rates | None:
    if (per_million := _stated_prices(model, prices)) is None:
        return None
    given, output = per_million["input"] / 1e6, per_million.get("output", 0) / 1e6
    # The tables are read only for a call that has a part which the setting cannot price.
    listed = _list_rates(model, None, None, None) if usage.searches or usage.tokens.cache_write else None
    surcharge = listed.cache_write / listed.input if listed and listed.input else 1
    write = per_million.get("cache_write", per_million["input"] * surcharge) / 1e6
    return Rates(
        input=given,
        output=output,
        cache_read=per_million.get("cache_read", per_million["input"]) / 1e6,
        cache_write=write,
        cache_write_1h=max(2 * given, write),
        reasoning=output,
        audio_input=None,
        audio_output=None,
        image_output=None,
        search=listed and listed.search,
        unknown=_conditions(usage.tier, usage.region),
    )


def _conditions(tier: str | None, region: str | None) -> tuple[str, ...]:
    named = (tier and f"the {tier} tier", region and f"inference_geo {region}")
    return tuple(filter(None, named))


def _list_rates_for(model: str, usage: CallUsage, host: str | None) -> Rates | None:
    if host in _PROVIDER_AT and list_prices(hosted := f"{_PROVIDER_AT[host]}/{model}"):
        model = hosted
    passed = (size for size in _long_context_sizes(model) if usage.tokens.prompt > size * 1000)
    region = usage.region
    if host in _REGION_AT and _region_factor(list_prices(model), _REGION_AT[host]):
        region = _REGION_AT[host]
    return _list_rates(model, usage.tier, region, next(passed, None))


@lru_cache(maxsize=1024)
def _long_context_sizes(model: str) -> list[int]:
    """The sizes of prompt, in thousands of tokens, above which prices rise. The largest is first."""
    sizes = (int(found[1]) for key in list_prices(model) if (found := _LONG_CONTEXT.fullmatch(key)))
    return sorted(sizes, reverse=True)


def _region_factor(prices: Mapping[str, Any], region: str | None) -> float | None:
    at_openai = prices.get(f"regional_processing_uplift_multiplier_{region}")
    factor: float | None = prices.get("provider_specific_entry", {}).get(region, at_openai)
    return factor


@lru_cache(maxsize=1024)
def _list_rates(model: str, tier: str | None, region: str | None, long_context: int | None) -> Rates | None:
    prices = list_prices(model)
    if not prices:
        return None
    above = f"_above_{long_context}k_tokens" if long_context else ""
    in_tier = _TIER_SUFFIXES.get(tier, f"_{tier}") if tier else ""
    # Anthropic's fast mode multiplies every price, where other tiers have prices of their own.
    tier_factor = prices.get("provider_specific_entry", {}).get(tier)
    is_tier_priced = bool(tier_factor) or f"input_cost_per_token{in_tier}" in prices
    if not is_tier_priced and tier in _CHEAPER_TIERS:
        tier_factor = 0.5
    region_factor = _region_factor(prices, region)

    def rate(key: str) -> float | None:
        for spelling in (key + above + in_tier, key + in_tier, key + above, key):
            if prices.get(spelling) is not None:
                return float(prices[spelling] * (tier_factor or 1) * (region_factor or 1))
        return None

    def rate_or(key: str, otherwise: float) -> float:
        found = rate(key)
        return otherwise if found is None else found

    given, output = rate_or("input_cost_per_token", 0), rate_or("output_cost_per_token", 0)
    reasoning_differs = prices.get("output_cost_per_reasoning_token") != prices.get("output_cost_per_token")
    return Rates(
        input=given,
        output=output,
        cache_read=rate_or("cache_read_input_token_cost", given),
        cache_write=rate_or("cache_creation_input_token_cost", given),
        cache_write_1h=rate_or("cache_creation_input_token_cost_above_1hr", 2 * given),
        reasoning=rate_or("output_cost_per_reasoning_token", output) if reasoning_differs else output,
        audio_input=rate("input_cost_per_audio_token"),
        audio_output=rate("output_cost_per_audio_token"),
        image_output=rate("output_cost_per_image_token"),
        search=prices.get("search_context_cost_per_query", {}).get("search_context_size_medium"),
        unknown=_conditions(None if is_tier_priced else tier, None if region_factor else region),
    )


def model_to_price(asked: str, answered: str, settings: Settings, host: str | None) -> str:
    """The name to price a call by. A deployment or a router may be called anything, so the reply decides."""
    is_same = is_same_model(asked, answered)
    # A setting for a name that no table lists can only be meant for this deployment.
    if _stated_prices(asked, settings.prices) and (is_same or not list_prices(asked)):
        return asked
    sample = Tokens(1000, 1000)
    as_asked, as_answered = (cost_of(name, sample, settings, host=host) for name in (asked, answered))
    if as_answered is None:
        is_another = not is_same and not answered.startswith(asked) and is_well_known(answered)
        return answered if is_another else asked
    # Only a snapshot's date can say more than the name that was asked for, which may hold a region.
    is_no_clearer = is_same and (as_asked == as_answered or without_date(answered) != asked)
    return asked if as_asked is not None and is_no_clearer else answered


def how_to_price(model: str, settings: Settings) -> str:
    """The message for a budget that cannot be kept because this model has no price."""
    return (
        f"A budget needs a price, and {model} has none. "
        f"Add it to {settings.file}, in dollars per million tokens: "
        f'prices."{model}" = {{ input = 0.15, output = 0.60 }} (0 for a local model).'
    )
