"""Spans, and what is attached to them: tags, signals and online scores."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from mcp_evals.store.database import Conditions, History
from mcp_evals.support.errors import NotFoundError
from mcp_evals.support.storable import encode
from mcp_evals.support.text import show

Record = dict[str, Any]

# The order of each table's rows as `write` takes them.
COLUMNS = {
    "spans": (
        *("id", "trace_id", "parent_id", "name", "kind", "started_at", "duration_s", "error"),
        *("session_id", "session_name", "model", "completion_id", "input_tokens", "output_tokens"),
        *("cost_usd", "prompts", "attributes", "input", "output"),
    ),
    "tags": ("subject_id", "name", "subject", "created_at", "value"),
    "signals": ("subject_id", "name", "subject", "created_at", "value"),
    "online_scores": (
        *("trace_id", "span_id", "created_at", "capability", "step", "scorer", "model"),
        *("threshold", "value", "passed", "reason", "error"),
    ),
}
_SPAN_JSON = ("prompts", "attributes", "input", "output")
# Every id by which something may be attached to a trace.
SUBJECTS = " UNION ".join(
    f"SELECT {column} FROM spans WHERE trace_id = ?1"
    for column in ("id", "trace_id", "session_id", "completion_id")
)
_PLACE = "capability || ifnull('/' || step, '')"
_OLD_TRACES = "SELECT trace_id FROM spans GROUP BY trace_id HAVING max(started_at) < ?1"
_ERRORED = "SELECT trace_id FROM spans WHERE error IS NOT NULL"
_FAILED = f"{_ERRORED} UNION SELECT trace_id FROM online_scores WHERE NOT passed"
# A trace has failed if any span has an error, or any online score is below its bar.
STATUSES = {"failed": f"IN ({_FAILED})", "errored": f"IN ({_ERRORED})", "passed": f"NOT IN ({_FAILED})"}
ORDERS = {
    "newest": "started_at DESC, rowid DESC",
    "oldest": "started_at, rowid",
    "slowest": "duration_s DESC",
    "costliest": "(SELECT total(cost_usd) FROM spans own WHERE own.trace_id = spans.trace_id) DESC",
}


class DailyScore(NamedTuple):
    """How many online scores of one scorer had one value on one day. None is an error."""

    capability: str
    step: str | None
    scorer: str
    day: str
    value: float | None
    scores: int


class VersionScore(NamedTuple):
    """How many online scores of one scorer had one value, in the traces that used a prompt's version."""

    version: str
    place: str
    scorer: str
    value: float | None
    scores: int


class PromptUse(NamedTuple):
    traces_by_version: dict[str, int]
    scores: list[VersionScore]


def write(history: History, rows: Mapping[str, Sequence[Sequence[Any]]]) -> None:
    """Add rows to the tables that they are listed under, in one transaction."""
    with history.writing() as connection:
        for table, values in rows.items():
            columns = COLUMNS[table]
            connection.executemany(
                f"INSERT OR REPLACE INTO {table} ({', '.join(columns)}) VALUES "
                f"({', '.join('?' * len(columns))})",
                values,
            )


def leading(*, name: str = "", session: str = "", since: str = "", until: str = "") -> Conditions:
    """Picks the spans with this name or pattern, or else each trace's outermost."""
    where = Conditions().add("name = ? OR name GLOB ?", name)
    where.add("started_at >= ?", since).add("started_at < ?", until)
    where.add("trace_id IN (SELECT trace_id FROM spans WHERE session_id = ?)", session)
    outermost = "NOT EXISTS (SELECT 1 FROM spans parent WHERE parent.id = spans.parent_id)"
    return where.add(outermost, None if name else True)


def leading_spans(history: History, **picking: str) -> Iterator[Record]:
    """All that `leading` picks, newest first."""
    return spans_where(history, leading(**picking))


def narrow(
    where: Conditions, *, search: str, status: str, capability: str, among: Collection[str] | None
) -> None:
    """To the traces with that text in any span, that status and that capability, and to those spans."""
    where.among("id", among)
    where.add("trace_id IN (SELECT trace_id FROM online_scores WHERE capability = ?)", capability)
    if search:
        holding = Conditions().containing(("trace_id", "name", "input", "output", "error"), search)
        where.within("trace_id", "spans", holding)
    if status:
        where.add(f"trace_id {STATUSES[status]}", True)


def spans_where(
    history: History, where: Conditions, sort: str = "", limit: int = -1, offset: int = 0
) -> Iterator[Record]:
    sql = f"SELECT * FROM spans WHERE {where} ORDER BY {ORDERS[sort or 'newest']} LIMIT ? OFFSET ?"
    return history.records(sql, [*where.parameters, limit, offset], _SPAN_JSON)


def count(history: History, where: Conditions) -> int:
    return int(history.value(f"SELECT count(*) FROM spans WHERE {where}", where.parameters))


def spans_of(history: History, trace_id: str) -> list[Record]:
    """A trace's spans, in the order in which they began."""
    return list(
        history.records("SELECT * FROM spans WHERE trace_id = ? ORDER BY started_at", [trace_id], _SPAN_JSON)
    )


def resolve(history: History, name: str) -> tuple[str, str]:
    """The trace, and the whole id, that a trace's, span's or completion's id or its start names."""
    columns = ("trace_id", "id", "completion_id") if name else ()
    for column in columns:
        sql = (
            f"SELECT DISTINCT trace_id, {column} FROM spans WHERE {column} >= ?1 AND {column} < ?1 || '~' "
            f"ORDER BY {column} LIMIT 2"
        )
        found = list(history.tuples(sql, [name]))
        if len(found) > 1 and name != found[0][1]:
            raise NotFoundError(f"{show(name)} starts several ids. Give more of it.")
        if found:
            return found[0][0], found[0][1]
    raise NotFoundError(
        f"There is no trace, span or completion {show(name)}. The list of traces gives their ids."
    )


def _spans_behind(history: History, subject_id: str) -> list[Record]:
    trace = history.value(
        "SELECT trace_id FROM spans WHERE id = ?1 OR trace_id = ?1 OR completion_id = ?1", [subject_id]
    )
    return spans_of(history, trace) if trace else []


def prompts_behind(history: History, subject_id: str) -> dict[str, str]:
    """The prompt versions in the trace that a span, trace or completion belongs to."""
    return {
        name: version
        for span in _spans_behind(history, subject_id)
        for name, version in span.get("prompts", {}).items()
    }


def inputs_behind(history: History, subject_id: str) -> set[str]:
    """The inputs in that trace, as the JSON text that a case would hold."""
    return {encode(span["input"]) for span in _spans_behind(history, subject_id) if "input" in span}


def attached(history: History, table: str, trace_id: str) -> dict[str, Any]:
    """The tags or the signals on a trace, its spans and its session. The newest of a name counts."""
    rows = history.records(
        f"SELECT name, value FROM {table} WHERE subject_id IN ({SUBJECTS}) ORDER BY created_at",
        [trace_id],
        ["value"],
    )
    return {row["name"]: row["value"] for row in rows}


def signals_on(history: History, subject: str, subject_id: str) -> dict[str, Any]:
    """The signals on exactly this span, trace, session or completion."""
    rows = history.records(
        "SELECT name, value FROM signals WHERE subject_id = ? AND subject = ?",
        [subject_id, subject],
        ["value"],
    )
    return {row["name"]: row["value"] for row in rows}


def scores_of(history: History, trace_id: str) -> list[Record]:
    """A trace's online scores, oldest first, each with its scorer's place and title."""
    sql = f"SELECT *, {_PLACE} AS place FROM online_scores WHERE trace_id = ? ORDER BY rowid"
    found = list(history.records(sql, [trace_id]))
    among = {(one["place"], one["scorer"]) for one in found}
    return [one | {"title": scorer_title(one["place"], one["scorer"], among)} for one in found]


def scorer_title(place: str | None, name: str, among: Collection[tuple[str | None, str]]) -> str:
    """An online scorer's name, after its place if a scorer in another place has that name too."""
    is_shared = any(other == name and elsewhere not in (place, None) for elsewhere, other in among)
    return f"{place}/{name}" if place and is_shared else name


def without_trace(history: History, table: str, *, since: str = "", until: str = "") -> Iterator[Record]:
    """The feedback, signals or online scores whose trace is not in the history, each with a `subject_id`."""
    subject = "trace_id" if table == "online_scores" else "subject_id"
    on_calls = {"feedback": "run_id IS NULL", "signals": "subject != 'session'"}.get(table, "1")
    where = Conditions().add("created_at >= ?", since).add("created_at < ?", until)
    matches = " OR ".join(f"spans.{name} = noted.{subject}" for name in ("id", "trace_id", "completion_id"))
    kept = f"SELECT 1 FROM spans WHERE {matches}"
    return history.records(
        f"SELECT *, {subject} AS subject_id FROM {table} noted WHERE {where} AND {on_calls} "
        f"AND NOT EXISTS ({kept}) ORDER BY created_at DESC",
        where.parameters,
        ["value"] if table == "signals" else [],
    )


def daily_scores(
    history: History, *, capability: str = "", since: str = "", until: str = "", of: Conditions | None = None
) -> Iterator[DailyScore]:
    """The online scores, counted by scorer, day and value. `of` picks spans, whose traces alone count."""
    where = (
        Conditions()
        .add("capability = ?", capability)
        .add("created_at >= ?", since)
        .add("created_at < ?", until)
    )
    if of:
        where.within("trace_id", "spans", of)
    columns = "capability, step, scorer, substr(created_at, 1, 10), round(value, 4)"
    sql = f"SELECT {columns}, count(*) FROM online_scores WHERE {where} GROUP BY 1, 2, 3, 4, 5"
    return map(DailyScore._make, history.tuples(sql, where.parameters))


def prompt_use(history: History, name: str) -> PromptUse:
    """How often each version of a prompt was used, and how those traces scored."""
    using = (
        "SELECT DISTINCT trace_id, used.value AS version FROM spans, json_each(spans.prompts) used WHERE "
        "prompts IS NOT NULL AND used.key = ?"
    )
    traces = dict(history.tuples(f"SELECT version, count(*) FROM ({using}) GROUP BY version", [name]))
    sql = (
        f"SELECT version, {_PLACE}, scorer, round(value, 4), count(*) FROM ({using}) "
        "JOIN online_scores USING (trace_id) GROUP BY 1, 2, 3, 4"
    )
    return PromptUse(traces, [VersionScore(*row) for row in history.tuples(sql, [name])])


def _removable(history: History, before: str) -> list[str]:
    """A trace that has feedback is a case in waiting, and stays."""
    noted = " OR ".join(
        f"{column} IN (SELECT subject_id FROM feedback)" for column in ("id", "trace_id", "completion_id")
    )
    return [
        trace
        for (trace,) in history.tuples(
            f"{_OLD_TRACES} EXCEPT SELECT trace_id FROM spans WHERE {noted}", [before]
        )
    ]


def count_removable(history: History, before: str) -> int:
    """How many traces `remove` would delete."""
    return len(_removable(history, before))


def remove(history: History, before: str) -> None:
    """Delete the traces that ended before a timestamp, with their tags, signals and scores."""
    old = [(trace,) for trace in _removable(history, before)]
    for start in range(0, len(old), 1000):
        with history.writing() as connection:
            for table in ("tags", "signals"):
                connection.executemany(
                    f"DELETE FROM {table} WHERE subject != 'session' AND subject_id IN ({SUBJECTS})",
                    old[start : start + 1000],
                )
            for table in ("online_scores", "spans"):
                connection.executemany(f"DELETE FROM {table} WHERE trace_id = ?", old[start : start + 1000])
