"""The runs table."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress

from mcp_evals.core.errors import NotFoundError, StoreError
from mcp_evals.core.text import listing
from mcp_evals.store.database import Conditions, History, column_values
from mcp_evals.store.live import Claim, live_folder
from mcp_evals.store.records import RunRecord

_JSON = (
    *("tags", "flags", "prompts", "metadata", "scorers", "code"),
    *("options", "state", "usage", "warnings", "summary"),
)
_WHOLE = "status = 'completed' AND scope = 'all'"
_HAS_TAG = "EXISTS (SELECT 1 FROM json_each(runs.tags) WHERE value = ?)"


def new_id(history: History | None) -> str:
    while True:
        candidate = os.urandom(3).hex()
        # An id such as 123456 or 12e345 would turn into a number on its way through JSON or a spreadsheet.
        if candidate.strip("0123456789e") and not (
            history and history.value("SELECT 1 FROM runs WHERE id = ?1 OR sweep = ?1", [candidate])
        ):
            return candidate


def insert(history: History, run: RunRecord) -> None:
    run.number = history.insert("runs", run.to_json(), _JSON)


def save(history: History, run: RunRecord, *columns: str) -> None:
    """Write these fields of the run, and clear its summary, which may no longer hold."""
    stored, run.summary = run.to_json(), None
    values = column_values({name: stored[name] for name in columns}, _JSON)
    assignments = "".join(f"{name} = ?, " for name in columns)
    with history.writing() as connection:
        connection.execute(f"UPDATE runs SET {assignments}summary = NULL WHERE id = ?", [*values, run.id])


def save_state(history: History, run: RunRecord) -> None:
    """Write the run's state, on which its summary does not depend."""
    with history.writing() as connection:
        connection.execute(
            "UPDATE runs SET state = ? WHERE id = ?",
            [*column_values({"state": run.state.to_json()}, _JSON), run.id],
        )


def keep_summary(history: History, run: RunRecord) -> None:
    """Cache the run's summary, unless it has been resumed since it was read or the history is read-only."""
    with suppress(StoreError), history.writing() as connection:
        connection.execute(
            "UPDATE runs SET summary = ? WHERE id = ? AND status = ? AND duration_s = ?",
            [*column_values({"summary": run.summary}, _JSON), run.id, run.status, run.duration_s],
        )


def _select(history: History, where: Conditions, limit: int = -1, offset: int = 0) -> list[RunRecord]:
    sql = f"SELECT * FROM runs WHERE {where} ORDER BY number DESC LIMIT ? OFFSET ?"
    found = history.records(sql, [*where.parameters, limit, offset], _JSON)
    return [RunRecord.from_json(stored) for stored in found]


def _first(history: History, where: Conditions) -> RunRecord | None:
    return next(iter(_select(history, where, 1)), None)


def get(history: History, run_id: str) -> RunRecord:
    found = _first(history, Conditions().add("id = ?", run_id))
    if found is None:
        raise NotFoundError(f"There is no run {run_id!r}. The history lists the runs.")
    return found


def search(
    history: History,
    *,
    name: str = "",
    tags: Sequence[str] = (),
    capability: str = "",
    status: str = "",
    sweep: str = "",
    before: str = "",
    limit: int = -1,
    offset: int = 0,
) -> tuple[list[RunRecord], int]:
    """Matching runs, newest first, and how many match in all. `name` may be a pattern."""
    where = Conditions().add("eval = ? OR eval GLOB ?", name).add("capability = ?", capability)
    where.add("status = ?", status).add("sweep = ?", sweep).add("started_at < ?", before)
    for tag in tags:
        where.add(_HAS_TAG, tag)
    total = history.value(f"SELECT count(*) FROM runs WHERE {where}", where.parameters)
    return _select(history, where, limit, offset), total


def with_prompt(history: History, name: str) -> list[RunRecord]:
    """Completed runs of all cases that used this prompt, newest first."""
    used = f"{_WHOLE} AND EXISTS (SELECT 1 FROM json_each(runs.prompts) WHERE key = ?)"
    return _select(history, Conditions().add(used, name))


def eval_names(history: History) -> list[str]:
    return [
        name for (name,) in history.tuples("SELECT eval FROM runs GROUP BY eval ORDER BY max(number) DESC")
    ]


def resolve(history: History, name: str, *, of_eval: str = "", whole: bool = False) -> RunRecord:
    """The run that an id, `latest`, `previous`, a tag, an eval's name or a unique prefix names.

    A word or tag prefers the runs of `of_eval`, so that one baseline tag serves a whole suite.
    With `whole`, an eval's name prefers a completed run of all its cases.
    """
    if not name.strip():
        raise NotFoundError("No run was named. Give a run's id, latest, previous or a tag.")
    for scope in dict.fromkeys((of_eval, "")):
        if found := _named(history, name, scope, whole):
            return found
    matches = _select(history, Conditions().add("instr(id, ?) = 1", name.lower()), 11)
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise NotFoundError(
            f"{name!r} starts several runs: {listing((r.id for r in matches), 10)}. Give more of it."
        )
    recent = _select(history, Conditions(), 5)
    if not recent:
        raise NotFoundError(f"There is no run {name!r}: {history.path} holds no runs yet. Run an eval first.")
    raise NotFoundError(
        f"There is no run {name!r}. Give an id, a unique prefix, latest, previous or a tag. "
        f"The newest are {listing(f'''{run.id} ({run.eval})''' for run in recent)}."
    )


def _named(history: History, name: str, of_eval: str, whole: bool) -> RunRecord | None:
    def scoped() -> Conditions:
        return Conditions().add("eval = ?", of_eval)

    if name in ("latest", "previous"):
        latest = _first(history, scoped())
        if latest is None or name == "latest":
            return latest
        same_eval = Conditions().add("number < ?", latest.number).add("eval = ?", latest.eval)
        return _first(history, same_eval) or _first(history, scoped().add("number < ?", latest.number))
    return (
        _first(history, Conditions().add("id = ?", name))
        or _first(history, scoped().add(_HAS_TAG, name))
        or (_first(history, scoped().add(f"eval = ? AND {_WHOLE}", name)) if whole else None)
        or _first(history, scoped().add("eval = ?", name))
    )


def before(history: History, run: RunRecord) -> Iterator[RunRecord]:
    """The earlier runs of the same eval, newest first. A rescore is as old as the outputs that it scored."""
    age = "ifnull((SELECT number FROM runs origin WHERE origin.id = runs.source), number)"
    sql = f"SELECT id FROM runs WHERE eval = ? AND number < ? ORDER BY {age} DESC, number DESC"
    ids = [run_id for (run_id,) in history.tuples(sql, [run.eval, run.number])]
    return (get(history, run_id) for run_id in ids)


def mark_dead_runs(history: History) -> None:
    """A run whose process has gone reads `interrupted`, and its scratch files are removed."""
    running = {run_id for (run_id,) in history.tuples("SELECT id FROM runs WHERE status = 'running'")}
    with suppress(FileNotFoundError):
        running.update(os.listdir(live_folder(history.path)))
    for run_id in running:
        claim = Claim(history.path, run_id)
        with suppress(StoreError):
            if not claim.take():
                continue
            try:
                with history.writing() as connection:
                    connection.execute(
                        "UPDATE runs SET status = 'interrupted', message = 'Its process ended before it "
                        "finished.' "
                        "WHERE id = ? AND status = 'running'",
                        [run_id],
                    )
            finally:
                claim.release()


def delete(history: History, run_id: str) -> bool:
    """Remove a run with its cases, unless it is live."""
    claim = Claim(history.path, run_id)
    if not claim.take():
        return False
    try:
        with history.writing() as connection:
            connection.execute("DELETE FROM cases WHERE run_id = ?", [run_id])
            connection.execute("DELETE FROM runs WHERE id = ?", [run_id])
    finally:
        claim.release()
    return True


def give_back_space(history: History) -> None:
    """Shrink the file, unless a live run would have to wait for that."""
    if not history.value("SELECT 1 FROM runs WHERE status = 'running'"):
        with suppress(StoreError):
            history.value("VACUUM")
