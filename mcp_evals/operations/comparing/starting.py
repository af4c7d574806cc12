"""Where a series of edits began."""

from collections.abc import Iterator

from mcp_evals.analysis.baselines import is_experiment, speaks_for_its_code
from mcp_evals.analysis.lineage import TRUNKS, Lineage
from mcp_evals.analysis.series import Standing
from mcp_evals.operations.comparing.choosing import counts_of
from mcp_evals.store import runs
from mcp_evals.store.records import RunRecord
from mcp_evals.versions.archive import Archive
from mcp_evals.versions.differences import holds


def fork_of(archive: Archive, lineage: Lineage) -> str | None:
    """The commit at which a branch left the trunk. None on the trunk, and without git."""
    if lineage.commit is None or lineage.branch in TRUNKS:
        return None
    trunks = (f"refs/{place}/{name}" for place in ("heads", "remotes/origin") for name in TRUNKS)
    return next(
        filter(None, (archive.ask_git("merge-base", lineage.commit, trunk) for trunk in trunks)), None
    )


def runs_held_by(archive: Archive, commit: str, of_eval: str) -> Iterator[RunRecord]:
    """The runs of a commit's code, newest first, and then those from before versions that were made at it."""
    known: dict[str, bool] = {}
    for run in runs.with_snapshot(archive.history, of_eval):
        if run.snapshot and not (run.state.mixed or run.state.caveats):
            if run.snapshot not in known:
                known[run.snapshot] = holds(archive, commit, archive.load(run.snapshot), run.eval)
            if known[run.snapshot]:
                yield run
    yield from (
        run
        for run in runs.of_commit(archive.history, commit, of_eval)
        if not (run.snapshot or run.state.git_edited)
    )


def run_of_fork(archive: Archive, commit: str, eval: str) -> RunRecord | None:
    held = runs_held_by(archive, commit, eval)
    return next(
        (
            run
            for run in held
            if speaks_for_its_code(run, counts_of(archive.history, run)) and not is_experiment(run)
        ),
        None,
    )


def first_run(
    archive: Archive, lineage: Lineage, standing: Standing, eval: str, file: str | None
) -> RunRecord | None:
    """The standing's own start. One from before there were starts has the eval's first run."""
    history = archive.history
    if standing.start and (found := runs.find(history, standing.start)):
        return found
    oldest_first = reversed(list(runs.whole(history, eval, file)))
    return next(
        (
            run
            for run in oldest_first
            if speaks_for_its_code(run, counts_of(history, run)) and lineage.relation(run) == "own"
        ),
        None,
    )


def with_start(archive: Archive, lineage: Lineage, standing: Standing, run: RunRecord) -> Standing:
    """A branch starts where it left the trunk, or else with its first run. The trunk keeps its own start."""
    fork = fork_of(archive, lineage)
    if fork and fork != standing.fork:
        held = run_of_fork(archive, fork, run.eval)
        own = standing.start if standing.fork else None
        return standing.replace(
            fork=fork,
            start=held.id if held else own or run.id,
            edits=standing.edits if standing.fork else 0,
            trunk_start=standing.trunk_start if standing.fork else standing.start,
        )
    if standing.fork and not fork:
        standing = standing.replace(fork=None, start=standing.trunk_start)
    first = first_run(archive, lineage, standing, run.eval, run.file)
    return standing.replace(start=first and first.id)
