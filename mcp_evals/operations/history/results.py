"""Reading the history: its runs, a run's cases, and one case."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from mcp_evals.analysis.confusion import confusion as confusion_of
from mcp_evals.analysis.scoreboard import Scoreboard, metadata_values
from mcp_evals.core.usage import Ledger
from mcp_evals.json_models.comparison import FieldCount
from mcp_evals.json_models.results import CaseResult, Label, Results, Slice
from mcp_evals.json_models.runs import RunList, ScorerStats
from mcp_evals.operations.comparing.field_counts import field_counts
from mcp_evals.operations.comparing.naming import find_run
from mcp_evals.operations.comparing.pairing import Side
from mcp_evals.operations.comparing.summaries import model_usage, part_of, summary_of
from mcp_evals.operations.history.confusion_matrix import check_outputs_are_labels
from mcp_evals.operations.history.selecting import Selection, selected_cases
from mcp_evals.operations.history.shown_run import as_run
from mcp_evals.operations.history.slicing import NO_VALUE, slice_keys, slice_name, slicer_for
from mcp_evals.operations.judging.feedback import feedback_on_case
from mcp_evals.operations.workspace import check_choice, check_page, open_history
from mcp_evals.project.settings import Settings
from mcp_evals.store import cases, runs
from mcp_evals.store.database import History
from mcp_evals.store.records import CaseRecord, Part, RunRecord
from mcp_evals.support.errors import UsageError
from mcp_evals.support.text import as_text, did_you_mean, listing, shorten

CASE_STATUSES = (*cases.STATUSES, "flaky")
RUN_STATUSES = ("running", "completed", "interrupted", "cancelled", "failed")
_MOST_SLICES = 1000


def history(
    settings: Settings,
    *,
    name: str = "",
    tags: Sequence[str] = (),
    capability: str = "",
    status: str = "",
    search: str = "",
    sort: str = "",
    limit: int | None = 20,
    offset: int = 0,
) -> RunList:
    """The runs that match, by default newest first."""
    check_page(limit, offset)
    check_choice("status", status, RUN_STATUSES)
    check_choice("sort", sort, runs.ORDERS)
    with open_history(settings) as store:
        found, total = runs.search(
            store,
            name=name,
            tags=tags,
            capability=capability,
            status=status,
            text=search,
            sort=sort,
            limit=-1 if limit is None else limit,
            offset=offset,
        )
        return RunList(runs=[as_run(store, record) for record in found], total=total)


def results(
    settings: Settings,
    run: str,
    *,
    case: str = "",
    status: str = "",
    search: str = "",
    selection: Selection | None = None,
    sort: str = "",
    by: str = "",
    confusion: bool = False,
    fields: bool = False,
    groups: bool = False,
    held_out: bool = False,
    limit: int | None = 20,
    offset: int = 0,
) -> Results:
    """A run with a page of its cases, or one `case`. With `held_out`, of the held-out ones instead."""
    check_page(limit, offset)
    check_choice("status", status, CASE_STATUSES)
    check_choice("sort", sort, cases.ORDERS)
    with open_history(settings) as store:
        record = find_run(settings, store, run)
        part = part_of(record, held_out)
        shown = as_run(store, record, part)
        if case:
            row = cases.resolve(store, record.id, case, part)
            one = as_case_result(row)
            one.feedback = feedback_on_case(store, record, row)
            return Results(run=shown, total=1, offset=0, cases=[one])
        page, total = cases.page(
            store,
            record.id,
            status=status,
            search=search,
            among=selected_cases(Side(store, record), part, selection or Selection(), by),
            sort=sort,
            limit=-1 if limit is None else limit,
            offset=offset,
            part=part,
        )
        return Results(
            run=shown,
            total=total,
            offset=offset,
            cases=[as_case_result(row) for row in page],
            groups=summary_of(store, record, part).groups if groups else [],
            by=by or None,
            slices=_slices(store, record, by, part) if by else [],
            confusion=_confusion(store, record, part) if confusion else [],
            fields=_fields(store, record, part) if fields else {},
        )


def fields_of_run(settings: Settings, run_id: str, *, held_out: bool = False) -> dict[str, FieldCount]:
    """As `results` gives them, but empty for a run that has none."""
    with open_history(settings) as store:
        record = runs.get(store, run_id)
        return field_counts(Side(store, record), part_of(record, held_out))


def _fields(store: History, record: RunRecord, part: Part) -> dict[str, FieldCount]:
    found = field_counts(Side(store, record), part)
    if not found and record.status != "running":
        raise UsageError(
            f"No case of run {record.id} has counts of its fields. They come from scorers.field_match(). "
            "Add it if the eval lacks it, and rescore that run."
        )
    return found


def as_case_result(case: CaseRecord) -> CaseResult:
    """A stored case as every front shows it."""
    usage = [spent for trial in case.trials for spent in trial.usage]
    return CaseResult.model_validate(
        vars(case)
        | {
            "trials": [trial.to_json() for trial in case.trials],
            "flaky": case.marks.flaky,
            "cached": case.marks.cached or any(spent.cached_calls for spent in usage),
            "tokens": Ledger(usage).tokens,
            "usage": model_usage(usage),
        }
    )


def _slices(store: History, record: RunRecord, key: str, part: Part) -> list[Slice]:
    """Weakest first."""
    known = slice_keys(store, record)
    key = key.lower() if key not in known and key.lower() in known else key
    slicer, cluster_by = slicer_for(store, record, key, part), record.options.cluster_by
    boards: dict[str, Scoreboard] = defaultdict(lambda: Scoreboard(record.scorers))
    sizes: Counter[str] = Counter()
    if slicer:
        columns = ("scores", "marks", "metadata" if cluster_by else "NULL", "position", *slicer.columns)
        for scores, marks, metadata, position, *cells in cases.columns(store, record.id, *columns, part=part):
            for value in slicer.values(*cells) or [NO_VALUE]:
                value = value if value in boards or len(boards) < _MOST_SLICES else "(others)"
                boards[value].add(scores, marks)
                sizes[value] += 1
                if cluster_by:
                    cluster = tuple(metadata_values(metadata, cluster_by))
                    boards[value].add_to_cluster(scores, cluster or position)
    # A run that has only begun has no case yet.
    if set(boards) <= {NO_VALUE} and any(cases.counts(store, record.id, part).values()):
        raise UsageError(
            f"No case has the metadata {key!r}, nor a scorer or a fact of that name."
            f"{did_you_mean(key, known)} Slice by one of: {listing([*known, 'expected'])}."
        )
    slices = []
    for value, board in boards.items():
        scorers = {name: ScorerStats(**stats._asdict()) for name, stats in board.statistics().items()}
        slices.append(Slice(value=slice_name(value), cases=sizes[value], scorers=scorers))
    return sorted(slices, key=_weakest_first)


def _weakest_first(one: Slice) -> tuple[list[float], str]:
    """A slice with no score comes after all that have one."""
    return [2 if stats.mean is None else stats.mean for stats in one.scorers.values()], one.value


def _confusion(store: History, record: RunRecord, part: Part) -> list[Label]:
    check_outputs_are_labels(store, record.id, part)
    pairs = (
        (shorten(as_text(row.expected), 200), "(error)" if row.error else shorten(as_text(row.output), 200))
        for row in cases.first_outputs(store, record.id, part)
    )
    labels = [Label(**label._asdict()) for label in confusion_of(pairs)]
    if not labels:
        raise UsageError(
            "A confusion summary needs cases whose expected values are labels, 500 kinds at most. "
            "Slice with by instead."
        )
    return labels
