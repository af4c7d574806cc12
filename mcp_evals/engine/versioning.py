"""Records which code a run ran."""

from collections.abc import Callable
from itertools import islice

from mcp_evals.engine.handshake import BUILT_IN
from mcp_evals.project.file_use import FileUse
from mcp_evals.store import runs
from mcp_evals.store.records import RunRecord
from mcp_evals.support.text import listing
from mcp_evals.versions.archive import Archive
from mcp_evals.versions.differences import code_changes
from mcp_evals.versions.identity import version_of
from mcp_evals.versions.snapshot import Snapshot
from mcp_evals.versions.taking import Beginning, Subject, Taken, take

_MOST_HELPERS = 200


class Versioning:
    def __init__(self, archive: Archive, beginning: Callable[[], Beginning]) -> None:
        self.archive, self.beginning = archive, beginning
        # For a run that is resumed: its files when it last ran.
        self._resumed: Snapshot | None = None

    def open(self, run: RunRecord, use: FileUse) -> None:
        """Keep the files as they are before any case runs, for a run that is killed and then resumed."""
        if run.file != BUILT_IN:
            run.snapshot = self.archive.save(self._take(run, use, has_ended=False).snapshot)

    def reopen(self, run: RunRecord) -> None:
        self._resumed = self.archive.of_run(run)

    def close(self, run: RunRecord, use: FileUse, task: str | None) -> list[str]:
        """Give the run its version, and return the warnings about files that changed under it."""
        if run.snapshot is None:
            return []
        if run.state.redo == "rescore":
            run.state.helpers = self._helpers(self.archive.load(run.snapshot), use)
            return []
        uses_own_server = use.used_local_server and not any(
            one.role == "task" and (one.calls or one.cached_calls) for one in run.usage
        )
        snapshot, changed = self._take(
            run, use._replace(had_help=use.had_help or uses_own_server), has_ended=True
        )
        warnings = []
        if self._resumed:
            edited = [change.name for change in code_changes(self.archive, self._resumed, snapshot)]
            if edited and not run.state.mixed:
                warnings.append(
                    f"Resumed after a change to {listing(edited, 5)}: its cases ran on different versions."
                )
            used_before = {
                name: state for name, state in self._resumed.files.items() if state.role != "unread"
            }
            now = {name: state for name, state in snapshot.files.items() if state.role != "unread"}
            snapshot = snapshot.replace(
                files={**snapshot.files, **used_before, **now},
                had_help=snapshot.had_help or self._resumed.had_help,
            )
        if changed and not run.state.mixed:
            warnings.append(
                f"{listing(changed, 5)} changed during the run, which is therefore mixed: its cases may have "
                "run on different versions. Run it again."
            )
        run.state.mixed = run.state.mixed or bool(warnings)
        run.snapshot, run.state.helpers = self.archive.save(snapshot), self._helpers(snapshot, use)
        run.version = (
            None
            if run.state.mixed
            else version_of(self.archive, run, snapshot, task if run.state.in_process else None)
        )
        return warnings

    def _helpers(self, snapshot: Snapshot, use: FileUse) -> dict[str, str]:
        files = {name for name, state in snapshot.files.items() if state.role == "eval"} - {
            snapshot.eval_file
        }
        found = (
            (name, digest)
            for name, digest in use.hashes.items()
            if files and self.archive.from_top(name) in files
        )
        return dict(islice(found, _MOST_HELPERS))

    def _take(self, run: RunRecord, use: FileUse, *, has_ended: bool) -> Taken:
        others = (
            one for one in islice(runs.with_snapshot(self.archive.history, run.eval), 2) if one.id != run.id
        )
        earlier = next((self.archive.of_run(one) for one in others), None)
        subject = Subject(run.eval, run.file, tuple(run.state.depends_on))
        return take(self.archive, self.beginning(), subject, use, earlier, has_ended=has_ended)
