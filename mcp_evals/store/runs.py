"""The runs table."""

import heapq
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from mcp_evals.store.database import Conditions, History, column_values
from mcp_evals.store.live import Claim, live_folder, mark_dead
from mcp_evals.store.package_paths import from_package, from_top, renamed
from mcp_evals.store.records import RunRecord
from mcp_evals.support.errors import NotFoundError, StoreError
from mcp_evals.support.text import listing

_JSON = (
    *("tags", "flags", "prompts", "metadata", "scorers", "code"),
    *("options", "state", "usage", "warnings", "summary"),
)
_WHOLE = "status = 'completed' AND scope = 'all'"
_AS_IT_SHIPS = (
    "json_extract(state, '$.at') IS NULL AND json_extract(options, '$.prompts') IS NULL AND "
    "coalesce(json_array_length(state, '$.overridden'), json_extract(options, '$.flags'), 0) = 0"
)
# No worktree can have this name, so it stands for the main checkout.
_MAIN_CHECKOUT = "/"
_IN_WORKTREE = f"ifnull(json_extract(state, '$.git_worktree'), '{_MAIN_CHECKOUT}') = ?"
_HAS_STATE = "json_extract(state, ?) IS NOT NULL"
# Runs have few different lists of tags, and an index gives those without reading any run.
_HAS_TAG = (
    "tags IN (SELECT tags FROM (SELECT DISTINCT tags FROM runs) lists, json_each(lists.tags) WHERE value = ?)"
)
_SEARCHED = ("id", "eval", "note", "tags", "capability", "json_extract(state, '$.git_branch')")
ORDERS = {
    "newest": "number DESC",
    "oldest": "number",
    "slowest": "duration_s DESC",
    "costliest": "(SELECT total(json_extract(value, '$.cost_usd')) FROM json_each(usage)) DESC, number DESC",
}


def new_id(history: History | None) -> str:
    """An id that no run or sweep has."""
    while True:
        candidate = os.urandom(3).hex()
        # An id such as 123456 or 12e345 would turn into a number on its way through JSON or a spreadsheet.
        if candidate.strip("0123456789e") and not (
            history and history.value("SELECT 1 FROM runs WHERE id = ?1 OR sweep = ?1", [candidate])
        ):
            return candidate


def _stored(history: History, run: RunRecord) -> dict[str, Any]:
    return renamed(run.to_json(), history.package, from_top)


def _read(history: History, stored: dict[str, Any]) -> RunRecord:
    return RunRecord.from_json(renamed(stored, history.package, from_package))


def insert(history: History, run: RunRecord) -> None:
    """Add the run, and give it its number."""
    run.number = history.insert("runs", _stored(history, run), _JSON)


def save(history: History, run: RunRecord, *columns: str) -> None:
    """Write these fields of the run, and clear its summary, which may no longer hold."""
    stored, run.summary = _stored(history, run), None
    values = column_values({name: stored[name] for name in columns}, _JSON)
    assignments = "".join(f"{name} = ?, " for name in columns)
    with history.writing() as connection:
        connection.execute(f"UPDATE runs SET {assignments}summary = NULL WHERE id = ?", [*values, run.id])


def save_state(history: History, run: RunRecord) -> None:
    """Write the run's state, on which its summary does not depend."""
    with history.writing() as connection:
        connection.execute(
            "UPDATE runs SET state = ? WHERE id = ?",
            [*column_values({"state": _stored(history, run)["state"]}, _JSON), run.id],
        )


def keep_summary(history: History, run: RunRecord) -> None:
    """Cache the run's summary, unless it has been resumed since it was read or the history is read-only."""
    with suppress(StoreError), history.writing() as connection:
        connection.execute(
            "UPDATE runs SET summary = ? WHERE id = ? AND status = ? AND duration_s = ?",
            [*column_values({"summary": run.summary}, _JSON), run.id, run.status, run.duration_s],
        )


def _select(
    history: History, where: Conditions, limit: int = -1, offset: int = 0, sort: str = ""
) -> list[RunRecord]:
    sql = f"SELECT * FROM runs WHERE {where} ORDER BY {ORDERS[sort or 'newest']} LIMIT ? OFFSET ?"
    found = history.records(sql, [*where.parameters, limit, offset], _JSON)
    return [_read(history, stored) for stored in found]


def _first(history: History, where: Conditions) -> RunRecord | None:
    return next(iter(_select(history, where, 1)), None)


def _lazily(history: History, where: Conditions) -> Iterator[RunRecord]:
    """Newest first, reading no more runs than are asked for. No query stays open in between."""
    older_than, size = 1 << 62, 1
    while True:
        sql = f"SELECT * FROM runs WHERE {where} AND number < ? ORDER BY number DESC LIMIT ?"
        found = list(history.records(sql, [*where.parameters, older_than, size], _JSON))
        yield from (_read(history, stored) for stored in found)
        if len(found) < size:
            return
        older_than, size = found[-1]["number"], min(size * 4, 256)


def find(history: History, run_id: str) -> RunRecord | None:
    """The run with exactly this id, unless it was removed."""
    return _first(history, Conditions().add("id = ?", run_id))


def get(history: History, run_id: str) -> RunRecord:
    """As `find`, for a run that must be there."""
    found = find(history, run_id)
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
    text: str = "",
    sort: str = "",
    limit: int = -1,
    offset: int = 0,
) -> tuple[list[RunRecord], int]:
    """Matching runs, newest first, and how many match in all. `name` may be a pattern."""
    where = Conditions().add("eval = ? OR eval GLOB ?", name).add("capability = ?", capability)
    where.add("status = ?", status).add("sweep = ?", sweep).add("started_at < ?", before)
    where.containing(_SEARCHED, text)
    for tag in tags:
        where.add(_HAS_TAG, tag)
    total = history.value(f"SELECT count(*) FROM runs WHERE {where}", where.parameters)
    return _select(history, where, limit, offset, sort), total


def all_of(history: History, eval: str) -> Iterator[RunRecord]:
    """Newest first."""
    return _lazily(history, Conditions().add("eval = ?", eval))


def with_prompt(history: History, name: str) -> list[RunRecord]:
    """Completed runs of all cases that used this prompt, newest first."""
    used = f"{_WHOLE} AND EXISTS (SELECT 1 FROM json_each(runs.prompts) WHERE key = ?)"
    return _select(history, Conditions().add(used, name))


def eval_names(history: History) -> list[str]:
    """The one that ran last comes first."""
    return [
        name for (name,) in history.tuples("SELECT eval FROM runs GROUP BY eval ORDER BY max(number) DESC")
    ]


def named(
    history: History, name: str, *, of_eval: str = "", whole: bool = False, worktree: str | None = None
) -> RunRecord | None:
    """The run that an id, `latest`, `previous`, a tag or an eval's name names.

    A word or tag prefers the runs of `of_eval`, so that one baseline tag serves a whole suite. All but a tag
    prefer the runs made in `worktree`. With `whole`, an eval's name prefers a completed run of all its
    cases, with the default flags.
    """
    if not name.strip():
        raise NotFoundError("No run was named. Give a run's id, latest, previous or a tag.")
    if found := find(history, name):
        return found
    for eval_name in dict.fromkeys((of_eval, "")):
        if name not in ("latest", "previous"):
            has_tag = Conditions().add("eval = ?", eval_name).add(_HAS_TAG, name)
            if found := _first(history, has_tag):
                return found
        for place in (worktree or _MAIN_CHECKOUT, ""):
            if found := _named(history, name, eval_name, place, whole):
                return found
    return None


def _named(history: History, name: str, of_eval: str, worktree: str, whole: bool) -> RunRecord | None:
    def scoped() -> Conditions:
        return Conditions().add("eval = ?", of_eval).add(_IN_WORKTREE, worktree)

    if name in ("latest", "previous"):
        latest = _first(history, scoped())
        if latest is None or name == "latest":
            return latest
        return previous(history, latest)
    preferred = (f"{_WHOLE} AND {_AS_IT_SHIPS}", _WHOLE) if whole else ()
    found = (_first(history, scoped().add(f"eval = ? AND {kind}", name)) for kind in (*preferred, "1"))
    return next(filter(None, found), None)


def previous(history: History, run: RunRecord) -> RunRecord | None:
    """The run before this one, whatever became of it: of the same eval and worktree, if there is one."""
    worktree = run.state.git_worktree or _MAIN_CHECKOUT
    for eval_name, place in ((run.eval, worktree), (run.eval, ""), ("", "")):
        where = Conditions().add("number < ?", run.number).add("eval = ?", eval_name).add(_IN_WORKTREE, place)
        if found := _first(history, where):
            return found
    return None


def by_prefix(history: History, name: str) -> RunRecord:
    """The one run whose id starts so."""
    # Ids are hexadecimal, and GLOB can use their index.
    is_id = re.fullmatch("[0-9a-f]+", name.lower())
    matches = _select(history, Conditions().add("id GLOB ?", name.lower() + "*"), 11) if is_id else []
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
        f"There is no run {name!r}. Give an id, a unique prefix, latest, previous, best, start, reference, a "
        "tag, "
        f"a branch or a commit. The newest are {listing(f'{run.id} ({run.eval})' for run in recent)}."
    )


def of_branch(history: History, branch: str, eval: str = "") -> Iterator[RunRecord]:
    """The runs that were made on a branch, newest first."""
    on_branch = "json_extract(state, '$.git_branch') = ?"
    return _lazily(history, Conditions().add("eval = ?", eval).add(on_branch, branch))


def of_commit(history: History, commit: str, eval: str = "") -> Iterator[RunRecord]:
    """The runs that were made at a commit, newest first."""
    return _lazily(history, Conditions().add("eval = ?", eval).add("git_commit = ?", commit))


def _earlier(history: History, eval: str, file: str | None, before: int | None) -> Conditions:
    where = (
        Conditions()
        .add("eval = ?", eval)
        .add("ifnull(file, '/') = ?", from_top(history.package, file or "/"))
    )
    return where.add("number < ?", before)


def before(history: History, run: RunRecord, *, covering: bool = False) -> Iterator[RunRecord]:
    """The earlier completed runs of the same eval, newest first. A rescore is as old as its outputs.

    With `covering`, only runs of all cases, or of the same cases as this one.
    """
    where = _earlier(history, run.eval, run.file, run.number).add("status = ?", "completed")
    where.add("scope = 'all' OR data_hash = ?", (run.data_hash or "/") if covering else None)
    waiting: list[tuple[int, int, RunRecord]] = []
    for other in _lazily(history, where):
        age = other.source and history.value("SELECT number FROM runs WHERE id = ?", [other.source])
        heapq.heappush(waiting, (-(age or other.number), -other.number, other))
        while waiting and -waiting[0][0] >= other.number:
            yield heapq.heappop(waiting)[-1]
    yield from (other for _, _, other in sorted(waiting))


def whole(history: History, eval: str, file: str | None, before: int | None = None) -> Iterator[RunRecord]:
    """An eval's completed runs of all cases, newest first."""
    return _lazily(
        history, _earlier(history, eval, file, before).add("status = 'completed' AND scope = ?", "all")
    )


def with_standing(
    history: History, eval: str, file: str | None, before: int | None = None
) -> Iterator[RunRecord]:
    """An eval's runs that know their reference, newest first."""
    return _lazily(history, _earlier(history, eval, file, before).add(_HAS_STATE, "$.standing"))


def of_version(history: History, version: str, eval: str, file: str | None) -> Iterator[RunRecord]:
    """An eval's runs of one version, newest first."""
    return _lazily(history, _earlier(history, eval, file, None).add("version = ?", version))


def with_version(history: History, version: str) -> Iterator[RunRecord]:
    return _lazily(history, Conditions().add("version = ?", version))


def with_snapshot(history: History, eval: str = "") -> Iterator[RunRecord]:
    """The runs that know their files, newest first."""
    return _lazily(history, Conditions().add("eval = ?", eval).add("snapshot > ?", "0"))


def evals_and_files(history: History) -> list[tuple[str, str | None]]:
    """Each eval that has runs. Two files may define evals of one name."""
    found = history.tuples("SELECT DISTINCT eval, file FROM runs")
    return [(name, file and from_package(history.package, file)) for name, file in found]


def mark_dead_runs(history: History) -> None:
    """A run whose process has gone reads `interrupted`, and its scratch files are removed."""
    mark_dead(history, "runs", (folder.name for folder in live_folder(history.path).glob("*")))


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
