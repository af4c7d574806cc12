"""Warns when cases' inputs have been pasted into the application, which raises a score and mends nothing.

A run notes which inputs each of its files quotes. The next one reads only the files that changed since.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

from mcp_evals.analysis.quotations import find_quotations
from mcp_evals.core.text import listing, plural
from mcp_evals.operations.comparing.ancestry import Ancestry
from mcp_evals.store import cases, runs
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord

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
    changed = [name for name, digest in run.code.items() if not earlier or earlier.code.get(name) != digest]
    same_data = earlier is not None and earlier.data_hash == run.data_hash
    to_read = changed if same_data or run.scope != "all" else list(run.code)
    found = find_quotations(_texts(root, to_read), cases.columns(history, run.id, "id", "input"))
    if earlier:
        new = {name: _newly_quoted(found[name], known.get(name, {})) for name in changed if name in found}
        # Where a file no longer quotes as many, the cases have only moved, as from the eval to a data file.
        moved = {
            case
            for name, quoted in known.items()
            if name in changed or name not in run.code
            for case, count in quoted.items()
            if count > found.get(name, Counter())[case]
        }
        new = {file: [name for name in names if name not in moved] for file, names in new.items()}
        if any(new.values()):
            # A case that was just added is bound to be new to the file that holds it.
            had = {name for (name,) in cases.columns(history, earlier.id, "id")}
            new = {file: [name for name in names if name in had] for file, names in new.items()}
        run.state.copied = _warning({file: names for file, names in new.items() if names})
    if run.scope == "all":
        unread = {name: quoted for name, quoted in known.items() if name in run.code and name not in to_read}
        run.state.quoted = unread | {name: _as_noted(quoted) for name, quoted in found.items()}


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
