"""Writes an eval for a user's function."""

import keyword
import os
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from mcp_evals.core.errors import NotFoundError, UsageError
from mcp_evals.core.project import inside, relative
from mcp_evals.core.settings import Settings
from mcp_evals.core.text import did_you_mean, listing, show
from mcp_evals.engine import discover
from mcp_evals.json_models.files import Scaffolded
from mcp_evals.scaffold import fixed_files
from mcp_evals.scaffold.data_files import Mapping, likely_datasets, map_columns
from mcp_evals.scaffold.eval_file import eval_text
from mcp_evals.scaffold.functions import Function, read_function
from mcp_evals.scaffold.kinds import SCORINGS, pick_kind
from mcp_evals.scaffold.source import literal

KINDS = (*SCORINGS, "transcript", "flags")


def scaffold(
    settings: Settings,
    *,
    kind: str = "",
    function: str = "",
    path: str = "",
    data: str = "",
    input: str = "",
    expected: str = "",
) -> Scaffolded:
    """Paths start at the project's root. `input` and `expected` name columns of `data`."""
    root, kind = settings.root, kind.replace("_", "-")
    if kind and kind not in KINDS:
        raise UsageError(
            f"There is no kind {kind!r}.{did_you_mean(kind, KINDS)} The kinds are {', '.join(KINDS)}."
        )
    if not kind and not function and not data:
        raise UsageError(
            "Name the function to evaluate, as in shop/support.py:classify, or a kind, such as minimal or "
            "transcript."
        )
    found = read_function(root, function) if function else None
    source = Path(os.path.abspath(root / Path(data).expanduser())) if data else None
    if source and not source.exists():
        raise NotFoundError(
            f"There is no file {data}. Likely datasets: {listing(islice(likely_datasets(root), 5))}."
        )
    name = _name(found, kind, path)
    file = _destination(
        root,
        path,
        (found.file.parent if found else root)
        / (f"{name}_flags.py" if kind == "flags" else f"{name}_eval.py"),
    )
    if kind == "flags":
        to_do = [
            f"Edit the fields. In the code, import {name} from this file and read its attributes in place "
            "of constants."
        ]
        made = Scaffolded(
            path="",
            kind=kind,
            eval=None,
            source=fixed_files.flags_text(name, found),
            to_fill_in=to_do,
            notes=[],
        )
    elif kind == "transcript":
        logs = literal(Path(os.path.relpath(source, file.parent)).as_posix()) if source else ""
        made = Scaffolded(
            path="",
            kind=kind,
            eval="agent-sessions",
            source=fixed_files.TRANSCRIPT_EVAL.replace("{path}", logs),
            to_fill_in=[],
            notes=[],
        )
    else:
        made = _for_function(
            settings, name, kind, found, map_columns(source, found, input, expected) if source else None, file
        )
    made.path = relative(root, file)
    if made.eval and (
        not discover.is_eval_name(file.name)
        or discover.matches(made.path, settings.exclude)
        or (settings.include and not discover.matches(made.path, settings.include))
    ):
        made.notes.append(
            "Its name, or the include and exclude settings, keep it from being found: "
            "give its path as the target."
        )
    _write_new(file, made, found, settings)
    return made


def _name(function: Function | None, kind: str, path: str) -> str:
    if function:
        words = function.title.removesuffix(".__call__")
    else:
        words = (
            re.sub(r"^eval_|[_.]eval$|_flags$", "", Path(path).stem)
            if path.endswith(".py")
            else {"flags": "app", "transcript": "agent_sessions"}.get(kind, kind)
        )
    name = re.sub(r"\W+", "_", re.sub(r"(?<=[a-z\d])(?=[A-Z])", "_", words)).lower().strip("_")
    return name if name.isidentifier() and not keyword.iskeyword(name) and name != "flags" else "app"


def _destination(root: Path, path: str, usual: Path) -> Path:
    if not path:
        return inside(root, usual)
    if path.endswith(".py"):
        return inside(root, path)
    if Path(path).suffix and not inside(root, path).is_dir():
        raise UsageError(f"path is a .py file or a folder, not {path!r}.")
    return inside(root, Path(path, usual.name))


def _for_function(
    settings: Settings, name: str, kind: str, function: Function | None, data: Mapping | None, file: Path
) -> Scaffolded:
    kind, covering = kind or pick_kind(function, data), list(_covering(settings, function))
    # Two evals of one name would share a history.
    name = re.sub(r"^eval_|[_.]eval$", "", file.stem) if covering else name
    text, scoring = eval_text(name, kind, function, data, file, settings.root)
    to_do, notes = [], [f"{other} already covers this function." for other in covering]
    if data:
        notes.append(
            f"From {data.path.name}, the input is {listing(map(show, data.inputs.values()))} and expected "
            f"is {show(data.expected)}."
        )
        to_do += (
            []
            if data.expected
            else [f"The data has no column of right answers. Add one named expected: {scoring.expected}."]
        )
    else:
        to_do.append(
            f"Replace each TODO; until then that case is skipped. expected is {scoring.expected}. "
            "Take it from the specification or the user, never from the function's own output."
        )
        if datasets := list(islice(likely_datasets(settings.root), 5)):
            notes.append(f"Likely datasets, to use as data=Dataset.from_file(...): {'; '.join(datasets)}")
    if function is None:
        to_do.append("Make task call the code under test.")
    elif function.constructor:
        to_do.append(f"In task, give {function.owner} its {listing(function.constructor)}.")
    return Scaffolded(path="", kind=kind, eval=name, source=text, to_fill_in=to_do, notes=notes)


def _covering(settings: Settings, function: Function | None) -> Iterator[str]:
    for file in discover.eval_files(settings, settings.root) if function else ():
        words = set(re.findall(r"\w+", file.read_text(errors="replace")))
        if (
            function
            and {function.name, function.module.rpartition(".")[2]} <= words | {"__call__"}
            and (function.owner or function.name) in words
        ):
            yield relative(settings.root, file)


def _write_new(file: Path, made: Scaffolded, function: Function | None, settings: Settings) -> None:
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("x", encoding="utf-8") as new:
            new.write(made.source)
    except FileExistsError:
        covers = " and covers this function" if made.path in _covering(settings, function) else ""
        raise UsageError(
            f"{made.path} already exists{covers}, and was left as it is. Edit it, or give another path."
        ) from None
    except OSError as problem:
        raise UsageError(f"Cannot write {made.path}: {problem.strerror}. Give another path.") from None
