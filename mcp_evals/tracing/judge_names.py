"""Names online judges so that two are never pooled, whichever call or process uses them."""

import hashlib
import json
import logging
from functools import lru_cache
from pathlib import Path

from mcp_evals.core.current_settings import current_settings
from mcp_evals.core.scorer import Scorer
from mcp_evals.store import names
from mcp_evals.store.database import History
from mcp_evals.support.errors import EvalsError
from mcp_evals.tracing.writer import writer

# A criterion that is built anew for each request would otherwise make a series of each score.
_MOST_NUMBERED = 20


def stored_name(scorer: Scorer, model: str | None, place: str) -> str:
    """Its own name, or that with a number if a different judge has had it in this capability and step."""
    if scorer.definition() is None:
        return scorer.name
    described = [names.unnumbered(scorer.name), scorer.definition(), model]
    text = json.dumps(described, default=lambda part: type(part).__name__, skipkeys=True)
    digest = hashlib.sha256(text.encode()).hexdigest()[:12]
    try:
        return _claim((writer.settings or current_settings()).store_path, place, scorer.name, digest)
    except EvalsError:
        return f"{scorer.name}_{digest}"


@lru_cache(maxsize=1024)
def _claim(store: Path, place: str, name: str, digest: str) -> str:
    with History(store, create=True, patience=10) as history, history.writing():
        taken = names.meanings(history, "scorer", place)
        choices = [name, *(f"{names.unnumbered(name)}_{number}" for number in range(2, _MOST_NUMBERED + 1))]
        own = [known for known, meaning in taken.items() if meaning == digest]
        if own:
            return own[0]
        chosen = next((choice for choice in choices if choice not in taken), f"{name}_others")
        if chosen in choices:
            names.set_meaning(history, "scorer", chosen, digest, place)
    if chosen != name:
        _warn(place, name, chosen)
    return chosen


@lru_cache(maxsize=256)
def _warn(place: str, name: str, chosen: str) -> None:
    logging.getLogger("mcp_evals").warning(
        f"{place} has had a different judge named {name}, so this one's scores are stored as {chosen}. "
        "Give it a name= of its own, and put what varies between requests in {{variables}}."
    )
