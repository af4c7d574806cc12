"""Keeps the results of inputs that can say when they changed, as transcripts do."""

from collections.abc import Mapping, Sequence
from typing import Any

from mcp_evals.core.context import RunContext
from mcp_evals.core.version import __version__
from mcp_evals.engine.dependencies import Dependencies
from mcp_evals.engine.spool import Item
from mcp_evals.store.cache import Cache, cache_key
from mcp_evals.store.records import TrialRecord


def run_key(dependencies: Dependencies, prompts: Mapping[str, str], prices: Mapping[str, Any]) -> str:
    """It changes with anything besides the case that a result depends on."""
    return cache_key(__version__, dependencies.to_json(), prompts, prices)


def case_key(of_run: str, item: Item) -> str:
    case = item.case
    return cache_key(of_run, item.id, case.input.content_version(), case.expected, case.metadata)


class ResultCache:
    def __init__(self, run: RunContext, dependencies: Dependencies) -> None:
        self._cache = Cache.at(run.settings.cache_path)
        self._run_key = run_key(dependencies, run.prompts, run.settings.prices)
        self._reads = run.use_cache

    def key(self, item: Item) -> str:
        return case_key(self._run_key, item)

    def get(self, key: str) -> list[TrialRecord]:
        found = self._cache.get(key) if self._reads else None
        return [TrialRecord.from_json(trial).replace(cached=True) for trial in found or ()]

    def put(self, key: str, trials: Sequence[TrialRecord]) -> None:
        # What was spent belongs to the run that spent it.
        self._cache.put(key, "result", [trial.replace(usage=()).to_json() for trial in trials])
