"""Warns when cases' inputs have been pasted into the application, which raises a score and mends nothing.

A run notes which inputs each of its files quotes. The next one reads only the files that changed since.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

from mcp_evals.analysis.quotations import find_quotations
from mcp_evals.operations.comparing.ancestry import Ancestry
from mcp_evals.store import cases, runs
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord
from mcp_evals.support.text import listing, plural

_LARGEST_FILE, _MOST_BYTES = 1_000_000, 4_000_000
_MOST_NOTED = 500
# Stands for every case, in a file that holds the data and so quotes each input once.
_EVERY_CASE = ""


def look_for_copies(root: Path, history: History, run: RunRecord) -> None:
    """Note in the run's state what its files quote, and the warning if some of that is new."""
    if run.state.redo == "rescore" or run.state.transcripts:
        return
    earlier = Ancestry.of_run(root, run).first_of(runs.with_quotations(history, run))
    known = (earlier.state.quoted if earlier else None) or {}
    to_read = list(run.code)
    if earlier and (earlier.data_hash == run.data_hash or run.scope != "all"):
        to_read = [name for name in to_read if earlier.code.get(name) != run.code[name]]
    found = find_quotations(_texts(root, to_read), cases.columns(history, run.id, "id", "input"))
    if earlier:
        run.state.copied = _warning(_copies(history, earlier, run, found))
    if run.scope == "all":
        unread = {digest for name, digest in run.code.items() if name not in to_read}
        kept = {digest: quoted for digest, quoted in known.items() if digest in unread}
        run.state.quoted = kept | {run.code[name]: _as_noted(quoted) for name, quoted in found.items()}


def _copies(
    history: History, earlier: RunRecord, run: RunRecord, found: Mapping[str, Counter[str]]
) -> dict[str, list[str]]:
    """By changed file, the cases that it quotes more often than it did for the earlier run."""
    known = earlier.state.quoted or {}
    before = {
        name: known.get(digest, {}) for name, digest in earlier.code.items() if run.code.get(name) != digest
    }
    new = {
        name: _newly_quoted(quoted, before.get(name, {}))
        for name, quoted in found.items()
        if earlier.code.get(name) != run.code[name]
    }
    if not any(new.values()):
        return {}
    # A case that was just added is bound to be new to the file that holds it.
    suspects = {case for (case,) in cases.columns(history, earlier.id, "id")}
    # One that another file has stopped quoting has only moved, as from the eval to a file of data.
    for name, quoted in before.items():
        now = found.get(name, Counter())
        if _EVERY_CASE in quoted:
            suspects &= now.keys()
        suspects -= {case for case, count in quoted.items() if count > now[case]}
    copies = {name: [case for case in of_file if case in suspects] for name, of_file in new.items()}
    return {name: of_file for name, of_file in copies.items() if of_file}


def _texts(root: Path, names: Iterable[str]) -> dict[str, str]:
    texts, room = {}, _MOST_BYTES
    for name in names:
        try:
            if (size := (root / name).stat().st_size) <= min(_LARGEST_FILE, room):
                texts[name], room = (root / name).read_text(encoding="utf-8"), room - size
        except (OSError, UnicodeDecodeError):
            continue
    return texts


def _as_noted(quoted: Counter[str]) -> dict[str, int]:
    if len(quoted) <= _MOST_NOTED:
        return dict(quoted)
    return {_EVERY_CASE: 1} | {name: count for name, count in quoted.most_common(_MOST_NOTED) if count > 1}


def _newly_quoted(now: Counter[str], before: Mapping[str, int]) -> list[str]:
    usual = before.get(_EVERY_CASE, 0)
    return [name for name, count in now.items() if count > before.get(name, usual)]


def _warning(copied: Mapping[str, list[str]]) -> str | None:
    names = list(dict.fromkeys(name for of_file in copied.values() for name in of_file))
    if not names:
        return None
    return (
        f"{plural(len(names), 'case')} copied word for word into {listing(copied, 2)}: {listing(names, 3)}. "
        "A gain on them says nothing about other inputs. Take them out, and mend the cause."
    )
