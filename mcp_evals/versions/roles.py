"""Says what each file that a run used is to it: part of the application, of the eval, or an output."""

import os
import posixpath
import re
from collections.abc import Callable, Iterator, Set
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from mcp_evals.project.file_use import FileUse, Reader
from mcp_evals.versions.eval_source import EvalSource
from mcp_evals.versions.named_files import named_files
from mcp_evals.versions.snapshot import Role, is_clutter
from mcp_evals.versions.working_files import WorkingFiles


class Roles(NamedTuple):
    """By names from the top."""

    of_file: dict[str, Role]
    folders: list[str]
    # Those of the application's files that nobody was seen to read.
    presumed: set[str]


def roles_of(
    use: FileUse,
    files: WorkingFiles,
    from_top: Callable[[str], str],
    eval_file: str | None,
    source: EvalSource,
) -> Roles:
    """`from_top` renames the files of `use`, and `eval_file` has such a name."""
    top = files.top
    read = {from_top(name): use.readers.get(name, frozenset()) for name in (*use.hashes, *use.missing)}
    helpers = _eval_modules(top, read, eval_file, source)

    def only_by_eval(readers: Set[Reader]) -> bool:
        return bool(readers) and all(
            from_top(reader) in helpers if isinstance(reader, str) else source.is_outside_task(reader)
            for reader in readers
        )

    listed = [from_top(name) for name in use.listed if not only_by_eval(use.readers[name])]
    outputs = set(map(from_top, use.written))
    # The top holds a bit of everything, and a folder that the run writes to holds earlier outputs.
    folders = sorted(set(listed) - {".", from_top(".")} - set(map(posixpath.dirname, outputs)))
    roles: dict[str, Role] = {name: "listed" for folder in folders for name in files_in(top, folder)}
    for name, readers in read.items():
        # The eval may load its file with a function of the application's, and is then the one that names it.
        places = {reader for reader in readers if not isinstance(reader, str)}
        is_named_by_eval = (
            posixpath.basename(name) in source.texts
            and only_by_eval(places)
            and not _is_named_in(top, read.keys() - helpers - {eval_file}, name)
        )
        roles[name] = (
            "eval" if name in helpers or only_by_eval(readers) or is_named_by_eval else "application"
        )
    presumed = {*named_files(top, use.commands), *map(from_top, use.databases)}
    presumed -= {name for name in read if roles[name] == "application"}
    roles |= dict.fromkeys(presumed, "application")
    for name in map(from_top, use.cases):
        # Our own reading of a dataset has no code of the project behind it.
        readers = read.get(name, frozenset()) - {""}
        roles[name] = "shared" if readers and not only_by_eval(readers) and roles[name] != "eval" else "cases"
    roles |= dict.fromkeys(outputs, "output")
    if eval_file:
        roles[eval_file] = "eval"
    _follow_links(files, roles)
    return Roles(roles, folders, presumed)


def _eval_modules(
    top: Path, read: dict[str, Set[Reader]], eval_file: str | None, source: EvalSource
) -> set[str]:
    """The modules that the eval file imports for its cases and scorers, and that no other module mentions."""
    modules = [name for name in read if name.endswith(".py") and name != eval_file]
    found = {name for name in modules if Path(name).stem in source.modules and not read[name]}
    waiting = [name for name in modules if name not in found]
    while found and waiting:
        with suppress(OSError):
            text = (top / waiting.pop()).read_text(encoding="utf-8", errors="replace")
            imported = {name for name in found if _mentions(text, Path(name).stem)}
            found -= imported
            waiting += imported
    return found


def _is_named_in(top: Path, files: Set[str], name: str) -> bool:
    wanted = os.fsencode(posixpath.basename(name))
    return any(
        wanted in (top / file).read_bytes()
        for file in files
        if file.endswith(".py") and (top / file).is_file()
    )


def _mentions(source: str, module: str) -> bool:
    """In an import, on a line of its own within one, or in a string, as for `import_module`."""
    name = re.escape(module)
    return bool(
        re.search(rf"""(?:import|from)\b.*\b{name}\b|^\s*{name}\b[, ]|["'.]{name}["':]""", source, re.M)
    )


def files_in(top: Path, folder: str) -> Iterator[str]:
    with suppress(OSError):
        for entry in os.scandir(top / folder):
            if (
                entry.is_file()
                and not entry.name.startswith(".")
                and not is_clutter(f"{folder}/{entry.name}")
            ):
                yield f"{folder}/{entry.name}"


def _follow_links(files: WorkingFiles, roles: dict[str, Role]) -> None:
    """A file that was read through a link counts with both that link and the file that it leads to."""

    @cache
    def first_link(name: str) -> str | None:
        above = posixpath.dirname(name)
        found = first_link(above) if above.strip("/.") else None
        return found or (name if os.path.islink(files.path_of(name)) else None)

    for name, role in list(roles.items()):
        if not os.path.isabs(name) and (link := first_link(name)):
            path = Path(files.path_of(name))
            top, target = path.parents[name.count("/")], path.resolve()
            roles.pop(name, None)
            for reached in (
                link,
                (target.relative_to(top) if target.is_relative_to(top) else target).as_posix(),
            ):
                if roles.get(reached) != "application":
                    roles[reached] = role
