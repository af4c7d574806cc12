"""Runs evals again as the files that they read change."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from mcp_evals.json_models.runs import RunOutcome
from mcp_evals.operations.running.launching import Control
from mcp_evals.operations.running.request import RunRequest
from mcp_evals.operations.running.run import run
from mcp_evals.operations.workspace import open_history
from mcp_evals.project import discover
from mcp_evals.project.settings import Settings
from mcp_evals.store import runs
from mcp_evals.support.errors import EvalsError, UsageError


def watch(settings: Settings, request: RunRequest, control: Control) -> Iterator[RunOutcome | EvalsError]:
    """Each round's outcome or error, until `control.stop` is set."""
    import watchfiles

    if request.options.redo:
        raise UsageError(f"watch cannot go with {request.options.redo[0]}. Use one at a time.")
    watcher = _Watcher(settings, request, control)
    while not control.stop.status:
        outside = watcher.outside_folders()
        ignored = watchfiles.DefaultFilter(
            ignore_paths=[settings.store_path, settings.cache_path],
            ignore_dirs=[*watchfiles.DefaultFilter.ignore_dirs, ".mcp-evals"],
        )
        # The watch begins before the first round, so that an edit made during a run is not missed.
        for changes in watchfiles.watch(
            settings.root,
            *outside,
            watch_filter=ignored,
            rust_timeout=100,
            yield_on_timeout=True,
            ignore_permission_denied=True,
        ):
            if control.stop.status:
                return
            if outcome := watcher.round({Path(path) for _, path in changes}):
                yield outcome
            if watcher.outside_folders() != outside:
                break


class _Watcher:
    def __init__(self, settings: Settings, request: RunRequest, control: Control) -> None:
        self._settings, self._request, self._control = settings, request, control
        self._reads: dict[tuple[Path, str], set[Path]] = {}
        self._eval_files: set[Path] | None = None
        self._broken = False

    def outside_folders(self) -> set[Path]:
        files = (file for files in self._reads.values() for file in files)
        return {
            file.parent
            for file in files
            if not file.is_relative_to(self._settings.root) and file.parent.is_dir()
        }

    def round(self, changed: set[Path]) -> RunOutcome | EvalsError | None:
        if self._eval_files is not None and not changed:
            return None
        files, known = set(discover.eval_files(self._settings)), self._eval_files
        self._eval_files = files
        stale = {
            key
            for key, reads in self._reads.items()
            if reads & changed or self._settings.root / ".env" in changed
        }
        # Anything may mend a file that did not load, and an edited eval file may define new evals.
        mending = self._broken and any(path.suffix not in (".log", ".tmp", "") for path in changed)
        if known is not None and not (stale or mending or files & changed):
            return None
        try:
            outcome = run(
                self._settings, replace(self._request, unchanged=self._reads.keys() - stale), self._control
            )
        except EvalsError as error:
            self._broken = True
            return error
        for key in stale:
            del self._reads[key]
        self._broken = bool(outcome.problems)
        with open_history(self._settings) as history:
            for shown in outcome.runs:
                record = runs.get(history, shown.id)
                reads = {self._settings.root / name for name in record.code}
                self._reads[self._settings.root / (shown.file or ""), shown.eval] = reads
        return outcome if outcome.runs or outcome.problems else None
