"""A project's modules as syntax trees, and what their names refer to."""

import ast
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from mcp_evals.project.root import relative
from mcp_evals.support.errors import UsageError

_MOST_HOPS = 10
_PACKAGING_FILES = ("pyproject.toml", "setup.py", "setup.cfg")


class Bound(NamedTuple):
    """The function, class or value that a name stands for, and the module that defines it."""

    module: "Module"
    node: ast.AST


@dataclass
class Module:
    """A parsed file of the project."""

    root: Path
    file: Path
    tree: ast.Module

    @classmethod
    def read(cls, root: Path, file: Path) -> "Module":
        """Parse the file. A syntax error is a UsageError that gives its line."""
        try:
            return cls(root, file, ast.parse(file.read_bytes()))
        except (SyntaxError, ValueError, RecursionError) as problem:
            line = getattr(problem, "lineno", None) or 1
            raise UsageError(
                f"{relative(root, file)}:{line} is not valid Python ({getattr(problem, 'msg', problem)}). "
                "Mend that first."
            ) from None
        except OSError as problem:
            raise UsageError(f"Cannot read {relative(root, file)}: {problem.strerror}.") from None

    @cached_property
    def name(self) -> str:
        """As an eval file imports it: from the root, src/ or its package's project folder."""
        parts = list(self.file.relative_to(self.root).with_suffix("").parts)
        parts = parts[:-1] if parts[-1] == "__init__" else parts
        start = 0
        for depth, part in enumerate(parts[:-1], 1):
            if part == "src" or not part.isidentifier() or _is_project(self.root.joinpath(*parts[:depth])):
                start = depth
        return ".".join(parts[start:])

    def statements(self) -> Iterator[ast.stmt]:
        """Those at the top level, and those under its ifs and trys."""
        waiting = list(self.tree.body)
        while waiting:
            statement = waiting.pop(0)
            if isinstance(statement, ast.If | ast.Try):
                waiting[:0] = [*statement.body, *statement.orelse]
            else:
                yield statement

    def definition(self, name: str, hops: int = 0) -> Bound | None:
        """What a dotted name is last bound to, following the project's own imports."""
        if hops >= _MOST_HOPS:
            return None
        for statement in reversed(list(self.statements())):
            if isinstance(statement, ast.Import | ast.ImportFrom):
                if found := self._imported(statement, name, hops):
                    return found
            elif isinstance(statement, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
                if statement.name == name:
                    return Bound(self, statement)
            elif (value := getattr(statement, "value", None)) and name in _assigned_names(statement):
                return Bound(self, value)
        return None

    def _imported(self, statement: ast.Import | ast.ImportFrom, name: str, hops: int) -> Bound | None:
        level, package = getattr(statement, "level", 0), getattr(statement, "module", None)
        for alias in statement.names:
            bound = alias.asname or alias.name
            if bound != "*" and not f"{name}.".startswith(f"{bound}."):
                continue
            whole = name if bound == "*" else alias.name + name.removeprefix(bound)
            dotted, _, attribute = ".".join(filter(None, (package, whole))).rpartition(".")
            if level:
                folders = list(self.file.parents)[level - 1 : level]
            else:
                folders = [self.root, self.root / "src", self.file.parent, *self._other_packages]
            if (file := find_module(dotted, folders)) and file.is_relative_to(self.root):
                try:
                    return Module.read(self.root, file).definition(attribute, hops + 1)
                except UsageError:
                    return None
        return None

    @cached_property
    def _other_packages(self) -> list[Path]:
        return source_folders(self.root)


def _assigned_names(statement: ast.stmt) -> list[str]:
    """Those of an assignment, an annotated one, or a `type` statement."""
    targets = [
        *getattr(statement, "targets", ()),
        *(getattr(statement, key, None) for key in ("target", "name")),
    ]
    return [target.id for target in targets if isinstance(target, ast.Name)]


def _is_project(folder: Path) -> bool:
    return (
        any((folder / name).is_file() for name in _PACKAGING_FILES) and not (folder / "__init__.py").exists()
    )


def source_folders(root: Path) -> list[Path]:
    """The folders that a monorepo's packages are imported from, such as packages/api/src."""
    found = []
    for parent, folders, files in os.walk(root):
        folder = Path(parent)
        if folder.name == "src" or (set(_PACKAGING_FILES) & set(files) and "__init__.py" not in files):
            found.append(folder)
        is_end = "__init__.py" in files or "pyvenv.cfg" in files or len(folder.parts) - len(root.parts) >= 4
        entered = [name for name in folders if name[0] not in "._" and name != "node_modules"]
        folders[:] = [] if is_end and folder != root else sorted(entered)
    return found


def find_module(dotted: str, folders: list[Path]) -> Path | None:
    """The file of a dotted module name, in the first of the folders that has it."""
    places = [folder.joinpath(*filter(None, dotted.split("."))) for folder in folders]
    return next(
        (file for place in places for file in (Path(f"{place}.py"), place / "__init__.py") if file.is_file()),
        None,
    )
