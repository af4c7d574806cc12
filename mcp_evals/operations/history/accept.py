"""Makes a run its eval's reference."""

from mcp_evals.analysis.baselines import is_experiment
from mcp_evals.analysis.credit import is_same_version
from mcp_evals.analysis.lineage import Lineage
from mcp_evals.json_models.advice import Climb
from mcp_evals.json_models.runs import Acceptance
from mcp_evals.operations.comparing.checkouts import lineage_now
from mcp_evals.operations.comparing.choosing import why_unsound
from mcp_evals.operations.comparing.naming import find_run
from mcp_evals.operations.comparing.reference import leave_standing, standing_at
from mcp_evals.operations.history.shown_run import as_run
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.settings import Settings
from mcp_evals.store import runs
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord
from mcp_evals.support.errors import UsageError
from mcp_evals.versions.archive import Archive


def accept(settings: Settings, run: str = "") -> Acceptance:
    """Later runs of this checkout are tested against that run, by default the latest."""
    with open_history(settings) as history:
        record = find_run(settings, history, run or "latest", whole=True)
        archive = Archive(settings, history)
        lineage = lineage_now(archive)
        holders = _holders(archive, lineage, record)
        before = standing_at(archive, lineage, record.eval, record.file)
        with history.writing():
            for other in (
                runs.of_version(history, record.version, record.eval, record.file) if record.version else ()
            ):
                other.state.missed_gate = False
                runs.save_state(history, other)
            record.state.missed_gate = False
            runs.save_state(history, record)
            for run_id in holders:
                leave_standing(
                    history, run_id, before.begun_with(record.id).replace(last_version=record.version)
                )
                _begin_climb(history, runs.get(history, run_id), record)
        shown = as_run(history, runs.get(history, record.id))
        return Acceptance(eval=record.eval, reference=record.id, previous=before.reference, run=shown)


def may_accept(archive: Archive, record: RunRecord) -> bool:
    """Whether `accept` would take this run, and would change something."""
    lineage = lineage_now(archive)
    try:
        _holders(archive, lineage, record)
    except UsageError:
        return False
    standing = standing_at(archive, lineage, record.eval, record.file)
    return not standing.reference == standing.kept == record.id


def _holders(archive: Archive, lineage: Lineage, record: RunRecord) -> set[str]:
    """The runs from whose standing later runs will start. It raises if the run cannot be accepted."""
    history = archive.history
    if why := why_unsound(history, record):
        raise UsageError(
            f"Run {record.id} {why}, so it cannot be the reference. "
            f"Run all of {record.eval}, and accept that run."
        )
    if not (record.deciding or record.state.metrics):
        raise UsageError(f"Run {record.id} has no scores to test later runs against. Add a scorer first.")
    # The next run starts from the standing of the newest run that led up to this checkout.
    newest = lineage.first_of(runs.with_standing(history, record.eval, record.file))
    if newest is None and lineage.relation(record) == "unrelated":
        raise UsageError(
            f"Run {record.id} is from another branch, and this one has no run of {record.eval} yet. "
            "Run it here first, and then accept."
        )
    if newest and newest.id != record.id and _of_another_branch(archive, lineage, newest):
        raise UsageError(
            f"The last run of {record.eval}, {newest.id}, is from another branch, whose reference must "
            "stay. Run it here first, and then accept."
        )
    holders = {(newest or record).id}
    if not (record.state.at or _of_another_branch(archive, lineage, record)):
        holders.add(record.id)
    # Runs with the default flags go on from the last of their own kind.
    plain = (one for one in runs.with_standing(history, record.eval, record.file) if not is_experiment(one))
    if newest and is_experiment(newest) and (last := lineage.first_of(plain)) and lineage.same_branch(last):
        holders.add(last.id)
    return holders


def _begin_climb(history: History, holder: RunRecord, accepted: RunRecord) -> None:
    """The history tells the best from the newest run's climb."""
    is_best = holder.id == accepted.id or is_same_version(accepted, holder)
    holder.state.climb = Climb(best=accepted.id, is_best=is_best, start=accepted.id, tries=0).model_dump()
    runs.save_state(history, holder)


def _of_another_branch(archive: Archive, lineage: Lineage, run: RunRecord) -> bool:
    """Whether a branch that still exists may go on from the run's standing."""
    branch = run.state.git_branch
    return bool(branch and branch != lineage.branch and archive.ask_git("show-ref", f"refs/heads/{branch}"))
