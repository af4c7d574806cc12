"""What the dashboard shows around a run: each eval's runs over time, and where to go from one."""

from mcp_evals.json_models.runs import EvalTrend, Overview
from mcp_evals.operations.comparing.choosing import default_baseline
from mcp_evals.operations.history.shown_run import as_run
from mcp_evals.operations.history.slicing import slice_keys
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.settings import Settings
from mcp_evals.store import runs
from mcp_evals.versions.archive import Archive

_POINTS = 30


def overview(settings: Settings) -> Overview:
    """Each eval with its recent runs that can be compared, oldest first."""
    trends = []
    with open_history(settings) as history:
        for name in runs.eval_names(history):
            found, total = runs.search(history, name=name, limit=5 * _POINTS)
            found = [record for record in found if record.eval == name and not record.state.at] or found
            # A run of some cases, of the failures or of a sweep would draw a change where there is none.
            completed = [
                record for record in found if record.status == "completed" and record.scope != "failed"
            ]
            whole = [record for record in completed if record.scope == "all"]
            charted = [record for record in whole if not record.sweep] or whole or completed or found[:1]
            trends.append(
                EvalTrend(
                    name=name,
                    total=total,
                    runs=[as_run(history, record) for record in charted[:_POINTS][::-1]],
                )
            )
    return Overview(evals=trends)


def surroundings(settings: Settings, run_id: str) -> tuple[str | None, list[str]]:
    """The run that this one is best compared with, and the keys that it can be sliced by."""
    with open_history(settings) as history:
        run = runs.get(history, run_id)
        earlier = default_baseline(Archive(settings, history), run)
        return earlier.id if earlier else None, slice_keys(history, run)
