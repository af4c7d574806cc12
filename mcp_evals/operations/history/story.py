"""One eval's story: how far its edits have come, which did it, what still fails, and what it all cost."""

import sys
from collections.abc import Iterator

from mcp_evals.analysis.baselines import is_measured_alike
from mcp_evals.analysis.credit import is_same_version
from mcp_evals.core.usage import Ledger
from mcp_evals.json_models.advice import Settled
from mcp_evals.json_models.comparison import Comparison
from mcp_evals.json_models.overview import EvalTrend, Series, Spending, Story
from mcp_evals.json_models.runs import Run
from mcp_evals.operations.comparing.compare import compare
from mcp_evals.operations.comparing.findings import sound_runs
from mcp_evals.operations.comparing.fresh import choosing_run
from mcp_evals.operations.history.overview import trend_of
from mcp_evals.operations.history.results import fields_of_run, results
from mcp_evals.operations.history.shown_run import as_run
from mcp_evals.operations.judging.coverage import unlabelled_gain
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.settings import Settings
from mcp_evals.store import preferences, runs
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord
from mcp_evals.versions.archive import Archive


def story(settings: Settings, name: str) -> Story:
    """Its figures are those of `compare start best` and `results best`, but nothing is run for them."""
    with open_history(settings) as history:
        trend = trend_of(Archive(settings, history), name)
        current = as_run(history, _current(history, trend))
        return Story(
            **dict(trend),
            gain=_gain(settings, history, trend.series),
            kept=list(_kept_edits(settings, history, trend.series))[::-1],
            current=current,
            fields=fields_of_run(settings, current.id),
            diagnostics={
                key: results(settings, current.id, by=key, limit=0).slices for key in current.diagnostics
            },
            spent=_spending(history, name),
        )


def _current(history: History, trend: EvalTrend) -> RunRecord:
    """The best. Once the cases or scorers have changed, a run of its version on the new ones stands in."""
    if not trend.series.best:
        return runs.get(history, trend.runs[-1].id)
    best = runs.get(history, trend.series.best)
    newest = next(iter(sound_runs(history, best, before=sys.maxsize)), best)
    return best if is_measured_alike(best, newest) else newest


def _gain(settings: Settings, history: History, series: Series) -> Comparison | None:
    if not series.start or not series.best or series.start == series.best:
        return None
    found = compare(settings, series.start, series.best, is_whole_gain=True, limit=0)
    if caution := unlabelled_gain(history, runs.get(history, series.start), runs.get(history, series.best)):
        found.notes.insert(0, caution)
    return found


def _kept_edits(settings: Settings, history: History, series: Series) -> Iterator[Run]:
    """Back from the best: each was kept in place of the next. One that was taken back is not among them."""
    start, step = (runs.find(history, name) if name else None for name in (series.start, series.best))
    seen = set()
    while start and step and step.id != start.id and not is_same_version(start, step):
        chosen = step if (step.state.advice or {}).get("action") == "keep" else choosing_run(history, step)
        run = as_run(history, chosen or step)
        earlier = runs.find(history, run.advice.against) if chosen and run.advice else None
        if earlier is None or run.id in seen:
            # No advice led to it, as when it was accepted, so all its edits are one step.
            run.advice, earlier = None, start
        seen.add(run.id)
        run.against_best = compare(settings, earlier.id, run.id, diff=True, limit=0)
        yield run
        step = earlier


def _spending(history: History, name: str) -> Spending:
    ledger, duration = Ledger(), 0.0
    extra_trials: list[Settled] = []
    for run in runs.all_of(history, name):
        ledger.add_all(run.usage)
        duration += run.duration_s
        if run.state.settling and (settled := Settled(**run.state.settling)).trials:
            extra_trials.append(settled)
    for judging in preferences.search(history):
        if judging.eval == name:
            ledger.add_all(judging.usage)
    costs = [settled.cost_usd for settled in extra_trials]
    extra = sum(filter(None, costs))
    return Spending(
        cost_usd=None if ledger.cost is None or None in costs else ledger.cost + extra,
        least_cost_usd=ledger.least_cost + extra,
        tokens=ledger.tokens + sum(settled.tokens for settled in extra_trials),
        duration_s=duration,
    )
