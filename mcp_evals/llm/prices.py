"""What tokens cost: from the settings, else from the table that litellm ships and maintains."""

import re
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import orjson

from mcp_evals.core.context import untracked
from mcp_evals.core.settings import Settings, current_settings

_LONG_CONTEXT = re.compile(r"input_cost_per_token_above_(\d+)k_tokens")


@dataclass(frozen=True)
class Tokens:
    """The counts are disjoint: `input` leaves out what was read from or written to the provider's cache."""

    input: int = 0
    output: int = 0
    cache_read: int = 0
    cache_write: int = 0
    # The part of `cache_write` that is kept for an hour, at a higher price.
    cache_write_1h: int = 0

    @property
    def prompt(self) -> int:
        return self.input + self.cache_read + self.cache_write


@cache
def _table() -> dict[str, dict[str, Any]]:
    """Read as a file, since importing litellm takes seconds."""
    spec = find_spec("litellm")
    if spec is None or spec.origin is None:
        return {}
    with untracked():
        text = Path(spec.origin).with_name("model_prices_and_context_window_backup.json").read_bytes()
    return dict(orjson.loads(text))


def preload() -> None:
    """Called in the process that warm workers are forked from."""
    _table()


@lru_cache(maxsize=1024)
def model_facts(model: str) -> dict[str, Any]:
    """The table's entry, or nothing. A name loses its provider only if that is who lists it."""
    provider, _, name = model.partition("/")
    undated = re.sub(r"-\d{4}-?\d\d-?\d\d$", "", model)
    entry = _table().get(name, {})
    own = entry if entry.get("litellm_provider", "").startswith(provider) else None
    # A retired Claude model stays listed for Bedrock, at the same price.
    retired = _table().get(f"anthropic.{model}-v1:0") if model.startswith("claude-") else None
    return _table().get(model) or own or retired or (model_facts(undated) if undated != model else {})


def cost_of(model: str, tokens: Tokens, settings: Settings, *, fast: bool = False) -> float | None:
    """Dollars for one call, or None if the model has no known price."""
    names = (
        model,
        model.partition("/")[2],
        *(name for name in settings.prices if name.partition("/")[2] == model),
    )
    if stated := next((settings.prices[name] for name in names if name in settings.prices), None):
        rates = {"output": 0.0, "cache_read": stated["input"], "cache_write": stated["input"], **stated}
        return float(sum(getattr(tokens, kind) * rate for kind, rate in rates.items())) / 1e6
    facts = model_facts(model)
    if "input_cost_per_token" not in facts:
        return None
    tiers = _tiers(model)
    tier = next((f"_above_{size}k_tokens" for size in tiers if tokens.prompt > size * 1000), "")

    def rate(key: str, otherwise: float) -> float:
        return float(facts.get(key + tier, facts.get(key, otherwise)))

    base = rate("input_cost_per_token", 0)
    cost = (
        tokens.input * base
        + tokens.output * rate("output_cost_per_token", 0)
        + tokens.cache_read * rate("cache_read_input_token_cost", base)
        + (tokens.cache_write - tokens.cache_write_1h) * rate("cache_creation_input_token_cost", base)
        + tokens.cache_write_1h * rate("cache_creation_input_token_cost_above_1hr", 2 * base)
    )
    return cost * float(facts.get("provider_specific_entry", {}).get("fast", 1)) if fast else cost


@lru_cache(maxsize=1024)
def _tiers(model: str) -> list[int]:
    return sorted(
        (int(found[1]) for key in model_facts(model) if (found := _LONG_CONTEXT.fullmatch(key))), reverse=True
    )


def estimate_cost(
    model: str,
    input_tokens: int = 0,
    output_tokens: int = 0,
    *,
    cache_read_tokens: int = 0,
    cache_write_tokens: int = 0,
) -> float | None:
    """Dollars for one call with these tokens, or None if the model has no known price."""
    return cost_of(
        model, Tokens(input_tokens, output_tokens, cache_read_tokens, cache_write_tokens), current_settings()
    )


def how_to_price(model: str) -> str:
    return (
        f"A budget needs a price, and {model} has none. "
        "Add it to the settings, in dollars per million tokens: "
        f'prices."{model}" = {{ input = 0.15, output = 0.60 }} (0 for a local model).'
    )
