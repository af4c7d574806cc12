"""Keeps the results of inputs that can say when they changed, as transcripts do."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mcp_evals.core.context import RunContext
from mcp_evals.store.cache import Cache, cache_key
from mcp_evals.store.records import TrialRecord
from mcp_evals.support.release import __version__
from mcp_evals.worker.dependencies import Dependencies
from mcp_evals.worker.loading.sources import Sources
from mcp_evals.worker.spool import Item


def run_key(
    dependencies: Dependencies,
    prompts: Mapping[str, str],
    prices: Mapping[str, Any],
    installed: Sequence[str] = (),
) -> str:
    """It changes with anything besides the case that a result depends on."""
    return cache_key(__version__, dependencies.to_json(), prompts, prices, installed)


def installed_packages() -> list[str]:
    """All of them with their versions, since a scorer may import any of them late."""
    folders = [Path(folder) for folder in sys.path if folder.endswith("-packages")]
    return sorted(entry.name for folder in folders for entry in folder.glob("*.dist-info"))


def case_key(of_run: str, item: Item) -> str:
    case = item.case
    return cache_key(of_run, item.id, case.input.content_version(), case.expected, case.metadata)


class ResultCache:
    """Which files a result depends on is known only once it is made, so each entry lists those to check."""

    def __init__(self, run: RunContext, dependencies: Dependencies, sources: Sources) -> None:
        self._cache = Cache.at(run.settings.cache_path)
        self._run_key = run_key(dependencies, run.prompts, run.settings.prices, installed_packages())
        if run.options.first_trial:
            self._run_key = cache_key(self._run_key, run.options.first_trial)
        self._reads = run.use_cache
        self._root = run.settings.root
        self._sources = sources
        self._in_key = dependencies.code

    def key(self, item: Item) -> str:
        return case_key(self._run_key, item)

    def get(self, key: str) -> list[TrialRecord]:
        found = self._cache.get(key) if self._reads else None
        if not found:
            return []
        for name in found["late_files"]:
            self._sources.note(str(self._root / name))
        now = self._sources.use().hashes
        if any(now.get(name) != digest for name, digest in found["late_files"].items()):
            return []
        return [TrialRecord.from_json(trial).replace(cached=True) for trial in found["trials"]]

    def put(self, key: str, trials: Sequence[TrialRecord]) -> None:
        read = self._sources.use()
        late = {name: digest for name, digest in read.hashes.items() if name not in self._in_key}
        entry = {
            "late_files": late | dict.fromkeys(sorted(read.missing)),
            # What was spent belongs to the run that spent it.
            "trials": [trial.replace(usage=()).to_json() for trial in trials],
        }
        self._cache.put(key, "result", entry)
