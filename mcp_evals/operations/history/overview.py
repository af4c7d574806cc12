"""What the dashboard shows around a run: each eval's runs over time, and where its series stands."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from mcp_evals.analysis.credit import is_same_version
from mcp_evals.json_models.advice import Climb
from mcp_evals.json_models.overview import EvalTrend, Overview, Series, UnrunEval
from mcp_evals.operations.comparing.checkouts import lineage_now
from mcp_evals.operations.comparing.choosing import default_baseline
from mcp_evals.operations.comparing.naming import START, in_series
from mcp_evals.operations.comparing.reference import standing_at
from mcp_evals.operations.history.accept import may_accept
from mcp_evals.operations.history.shown_run import as_run
from mcp_evals.operations.history.slicing import slice_keys
from mcp_evals.operations.workspace import open_history
from mcp_evals.project import discover
from mcp_evals.project.root import relative
from mcp_evals.project.settings import Settings
from mcp_evals.store import runs
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord
from mcp_evals.support.errors import NotFoundError
from mcp_evals.versions.archive import Archive

_POINTS = 30
_EVAL_NAME = re.compile(r"""^[^#\n]*?\bEval\(\s*(?:name\s*=\s*)?(["'])([^"'\\\n]+)\1\s*[,)]""", re.MULTILINE)


def overview(settings: Settings) -> Overview:
    """Each eval with its recent runs, and then those that have none."""
    with open_history(settings) as history:
        archive = Archive(settings, history)
        return Overview(
            evals=[trend_of(archive, name) for name in runs.eval_names(history)],
            unrun=list(_unrun(settings, history)),
        )


def trend_of(archive: Archive, name: str) -> EvalTrend:
    """An eval's recent runs that can be compared, oldest first."""
    history = archive.history
    recent = list(islice(runs.all_of(history, name), 5 * _POINTS)) if name else []
    if not recent:
        raise NotFoundError(f"No eval called {name!r} has a run. The list of evals links to each.")
    found = [record for record in recent if not record.state.at] or recent
    # A run of some cases, of the failures or of a sweep would draw a change where there is none.
    completed = [record for record in found if record.status == "completed" and record.scope != "failed"]
    whole = [record for record in completed if record.scope == "all"]
    charted = [record for record in whole if not record.sweep] or whole or completed or found[:1]
    shown = [as_run(history, record) for record in charted[:_POINTS][::-1]]
    series = _series(archive, found[0])
    return EvalTrend(
        name=name,
        total=runs.search(history, name=name, limit=0)[1],
        runs=shown,
        latest=found[0].id,
        live=[as_run(history, record) for record in recent if record.status == "running"],
        series=series,
        lead=shown[-1].goal
        or next((one for one in shown[-1].figures if one not in shown[-1].diagnostics), None),
    )


def _series(archive: Archive, run: RunRecord) -> Series:
    standing = standing_at(archive, lineage_now(archive), run.eval, run.file)
    if standing.reference is None:
        return Series()
    series = Series(
        start=standing.start, best=standing.kept, reference=standing.reference, tries=standing.edits
    )
    test = runs.get(archive.history, standing.reference).state.reference_test
    series.accepted = standing.reference if test and not test["moved"] else None
    start = in_series(archive, START, run)
    if isinstance(start, str):
        series.unrun_start = start
    else:
        series.start = start.id
        counted_from = standing.fork and runs.find(archive.history, standing.start or "")
        if counted_from and not is_same_version(start, counted_from):
            # `accept` has begun the count anew, but a branch's start stays where it was.
            every = runs.all_of(archive.history, run.eval)
            tried = {one.version for one in every if one.state.git_branch == run.state.git_branch}
            series.tries = max(series.tries, len(tried - {start.version, None}))
    recent = islice(runs.with_standing(archive.history, run.eval, run.file), _POINTS)
    climbs = (Climb(**one.state.climb) for one in recent if one.state.climb and one.scorers == run.scorers)
    series.gains = next(
        (one.gains for one in climbs if (one.start, one.best) == (standing.start, standing.kept)), {}
    )
    return series


def _unrun(settings: Settings, history: History) -> Iterator[UnrunEval]:
    """Names are read from the source, since looking at a page must run none of the project's code."""
    known = runs.evals_and_files(history)
    for path in discover.eval_files(settings):
        file = relative(settings.root, path)
        names = dict.fromkeys(found[2] for found in _EVAL_NAME.finditer(path.read_text("utf-8", "replace")))
        for name in names:
            if (name, file) not in known:
                yield UnrunEval(name=name, file=file, target=f"{file}:{name}")
        if not names and all(file != known_file for _, known_file in known):
            yield UnrunEval(name=None, file=file, target=file)


class Surroundings(NamedTuple):
    """Where to go from a run, and what can be done with it."""

    # The run that it is best compared with.
    baseline: str | None
    # What it can be sliced by.
    keys: list[str]
    series: Series
    may_accept: bool


def surroundings(settings: Settings, run_id: str) -> Surroundings | None:
    """None for a run that is not in this history, such as an exported one."""
    with open_history(settings) as history:
        if (run := runs.find(history, run_id)) is None:
            return None
        archive = Archive(settings, history)
        earlier = default_baseline(archive, run)
        return Surroundings(
            earlier.id if earlier else None,
            slice_keys(history, run),
            _series(archive, run),
            may_accept(archive, run),
        )
