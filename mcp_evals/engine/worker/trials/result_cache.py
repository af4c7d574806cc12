"""Keeps the results of inputs that can say when they changed, as transcripts do."""

from typing import Any

from mcp_evals.core.context import RunContext
from mcp_evals.core.version import __version__
from mcp_evals.engine.spool import Item
from mcp_evals.store.cache import Cache, cache_key

Trials = list[dict[str, Any]]


class ResultCache:
    def __init__(self, run: RunContext, definition: Any) -> None:
        """`definition` is all that the results depend on besides the case."""
        self._cache = Cache.at(run.settings.cache_path)
        self._definition = cache_key(__version__, definition, run.prompts, run.settings.prices)
        self._reads = run.use_cache

    def key(self, item: Item) -> str:
        case = item.case
        return cache_key(
            self._definition, item.id, case.input.content_version(), case.expected, case.metadata
        )

    def get(self, key: str) -> Trials | None:
        found = self._cache.get(key) if self._reads else None
        return [{**trial, "cached": True} for trial in found] if found else None

    def put(self, key: str, trials: Trials) -> None:
        # What was spent belongs to the run that spent it.
        self._cache.put(key, "result", [{k: v for k, v in trial.items() if k != "usage"} for trial in trials])
