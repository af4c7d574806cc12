"""What is known of a model, from the tables that two libraries ship. Neither is asked to go online.

litellm's table comes first: it lists the most models, and one entry is read from it in milliseconds.
genai-prices takes about 0.4 s to import, so it is asked only for names that the table lacks, such as those
of retired models and new snapshots.
"""

import json
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from mcp_evals.core.context import untracked
from mcp_evals.support.delegation import delegated

# Parts of a name that choose an API or a path, and are not part of the model.
_ROUTES = re.compile(r"(^|/)(converse|converse_like|invoke|responses|models)/")
_DATE = re.compile(r"-\d{4}-?\d\d-?\d\d$")
# Without a provider, any other name is taken for a model on the user's own server.
_WELL_KNOWN = re.compile(
    r"(ft:)?(gpt-(?!oss)|chatgpt-|o\d|text-embedding-|claude-|gemini-|grok-|deepseek-(chat|reasoner)|command-)"
)
_LONGEST_ENTRY = 100_000
SELF_HOSTED = ("hosted_vllm", "ollama", "ollama_chat", "lm_studio", "llamafile")
_GENAI_PRICE_NAMES = {
    "input_mtok": "input_cost_per_token",
    "output_mtok": "output_cost_per_token",
    "cache_read_mtok": "cache_read_input_token_cost",
    "cache_write_mtok": "cache_creation_input_token_cost",
    "cache_write_1h_mtok": "cache_creation_input_token_cost_above_1hr",
    "input_audio_mtok": "input_cost_per_audio_token",
    "output_audio_mtok": "output_cost_per_audio_token",
    "output_reasoning_mtok": "output_cost_per_reasoning_token",
}


def without_date(model: str) -> str:
    """The name of a model without the date of its snapshot."""
    return _DATE.sub("", model)


def is_well_known(model: str) -> bool:
    """Whether the name is of a kind that only a provider gives its models."""
    return bool(_WELL_KNOWN.match(model))


@lru_cache(maxsize=1024)
def model_facts(model: str) -> dict[str, Any]:
    """The model's entry in litellm's table, or an empty one."""
    with untracked():
        return _table_entry(model)


@lru_cache(maxsize=1024)
def list_prices(model: str) -> dict[str, Any]:
    """The model's prices under the keys of litellm's table, or nothing if neither library has them."""
    if "input_cost_per_token" in (facts := model_facts(model)):
        return facts
    provider, _, name = _ROUTES.sub(r"\1", model).partition("/")
    if not name:
        provider, name = "", provider
    if provider in SELF_HOSTED or (provider in ("", "openai") and not is_well_known(name)):
        return {}
    with untracked():
        return _genai_prices_entry(provider, name)


def read_table_ahead() -> None:
    """For a process that waits for its run."""
    _table()


@delegated()
def _table_entry(model: str) -> dict[str, Any]:
    provider = model.partition("/")[0]
    for name in _spellings(model):
        if entry := _listed(name):
            return entry
        # A name loses its provider only if that is who lists it.
        entry = _listed(name.partition("/")[2])
        if entry.get("litellm_provider", "").startswith(provider):
            return entry
    return {}


def _spellings(model: str) -> Iterator[str]:
    """The names under which the model may be listed, the most exact first."""
    yield model
    plain = _ROUTES.sub(r"\1", model)
    plain = re.sub(r"arn:aws[^/]*:(foundation-model|inference-profile)/", "", plain)
    # A fine-tuned model is named ft:BASE:ORGANISATION:SUFFIX:ID, and is priced by its base.
    plain = re.sub(r"(\bft:[^:]+):.*", r"\1", plain)
    yield plain
    if plain.startswith("claude-"):
        # A retired Claude model stays listed for Bedrock, at the same price.
        yield f"anthropic.{plain}-v1:0"
    yield without_date(plain)


def _listed(name: str) -> dict[str, Any]:
    """Only the entry is parsed, since the whole table takes twenty times as long."""
    table, key = _table(), f"{json.dumps(name)}:".encode()
    position = table.rfind(key) if name else -1
    if position < 0:
        return {}
    start = position + len(key)
    text = table[start : start + _LONGEST_ENTRY].decode(errors="ignore").lstrip()
    try:
        entry, _ = json.JSONDecoder().raw_decode(text)
    except ValueError:
        return {}
    return entry if isinstance(entry, dict) and "litellm_provider" in entry else {}


@cache
def _table() -> bytes:
    """Read as a file, since importing litellm takes seconds. Decoding it all would slow each warm run."""
    spec = find_spec("litellm")
    if spec is None or spec.origin is None:
        return b""
    return Path(spec.origin).with_name("model_prices_and_context_window_backup.json").read_bytes()


@delegated(always=True)
def _genai_prices_entry(provider: str, name: str) -> dict[str, Any]:
    try:
        from genai_prices import Usage, calc_price
    except ImportError:
        # An application that installed the slim distribution.
        return {}
    provider = {"xai": "x-ai", "fireworks_ai": "fireworks", "together_ai": "together"}.get(provider, provider)
    try:
        model = calc_price(Usage(), name, provider_id=provider or None).model
    except LookupError:
        return {}
    entry: dict[str, Any] = {}
    now = datetime.now(UTC)
    for tier in ("", "flex", "priority"):
        prices = model.get_prices(now, {"service_tier": tier} if tier else None)
        suffix = f"_{tier}" if tier else ""
        for theirs, ours in _GENAI_PRICE_NAMES.items():
            if (price := getattr(prices, theirs)) is None:
                continue
            entry[ours + suffix] = float(getattr(price, "base", price)) / 1e6
            for step in getattr(price, "tiers", ()):
                entry[f"{ours}_above_{step.start // 1000}k_tokens{suffix}"] = float(step.price) / 1e6
    if per_thousand := getattr(model.get_prices(now), "web_searches_kcount", None):
        entry["search_context_cost_per_query"] = {"search_context_size_medium": float(per_thousand) / 1000}
    return entry if "input_cost_per_token" in entry else {}
