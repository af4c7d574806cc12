"""Each eval's recent runs, for charts over time."""

from mcp_evals.core.settings import Settings
from mcp_evals.operations.summaries import as_run
from mcp_evals.operations.workspace import open_history
from mcp_evals.shapes.runs import EvalTrend, Overview
from mcp_evals.store import runs

_POINTS = 30


def overview(settings: Settings) -> Overview:
    trends = []
    with open_history(settings) as history:
        for name in runs.eval_names(history):
            found, total = runs.search(history, name=name, limit=5 * _POINTS)
            found = [record for record in found if record["eval"] == name]
            # A run of some cases, or of the failures, would draw a change where there is none.
            completed = [record for record in found if record["status"] == "completed" and record["scope"] != "failed"]
            charted = [record for record in completed if record["scope"] == "all"] or completed or found[:1]
            trends.append(EvalTrend(name=name, total=total, runs=[as_run(history, record) for record in charted[:_POINTS][::-1]]))
    return Overview(evals=trends)
