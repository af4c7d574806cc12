"""A project's modules as syntax trees, and what their names refer to."""

import ast
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from mcp_evals.project.root import relative
from mcp_evals.support.errors import UsageError

_MOST_HOPS = 10
_PACKAGING_FILES = ("pyproject.toml", "setup.py", "setup.cfg", "manage.py")
# A file of the project may share its name with a library that it imports.
_NOT_THE_PROJECT_S = {*sys.stdlib_module_names, "agents", "openai", "anthropic", "ollama", "mcp"}


class Bound(NamedTuple):
    """The function, class or value that a name stands for, and the module that defines it."""

    module: "Module"
    node: ast.AST

    def is_same(self, other: "Bound | None") -> bool:
        """Whether both are one definition, though its file was parsed twice."""
        if other is None or other.module.file != self.module.file:
            return False
        return getattr(other.node, "lineno", 0) == getattr(self.node, "lineno", 0)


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
    def import_root(self) -> Path:
        """The root, src/ or its package's project folder, unless its own imports start from another."""
        above = [folder for folder in self.file.parents[::-1] if folder.is_relative_to(self.root)]
        last_unnamed = max(
            depth for depth, one in enumerate(above) if not depth or not one.name.isidentifier()
        )
        imports = [one for one in ast.walk(self.tree) if isinstance(one, ast.Import | ast.ImportFrom)]
        deepest = len(above) - 1 - max([0, *(getattr(one, "level", 0) for one in imports)])
        folders = above[last_unnamed : max(deepest, last_unnamed) + 1]
        usual = [one for one in folders if one == folders[0] or one.name == "src" or _is_project(one)][-1]
        names = {
            name
            for one in imports
            for name in ([one.module or ""] if isinstance(one, ast.ImportFrom) else [one.names[0].name])
            if not getattr(one, "level", 0) and name.partition(".")[0] not in _NOT_THE_PROJECT_S
        }

        def imports_found(folder: Path) -> int:
            return sum(find_module(name, [folder]) not in (None, self.file) for name in names)

        return max([usual, *folders], key=imports_found)

    @cached_property
    def name(self) -> str:
        """As an eval file imports it."""
        parts = self.file.relative_to(self.import_root).with_suffix("").parts
        return ".".join(parts).removesuffix(".__init__")

    def statements(self) -> Iterator[ast.stmt]:
        """Those that an import runs: at the top level, and under its ifs, trys and withs."""
        waiting = list(self.tree.body)
        while waiting:
            statement = waiting.pop(0)
            if isinstance(statement, ast.If) and ast.unparse(statement.test) == "__name__ == '__main__'":
                waiting[:0] = statement.orelse
            elif isinstance(statement, ast.If | ast.Try | ast.With):
                waiting[:0] = [*statement.body, *getattr(statement, "orelse", ())]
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
            elif (value := getattr(statement, "value", None)) and name in assigned_names(statement):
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
                folders = [self.import_root, self.root, self.root / "src", self.file.parent]
                folders += self._other_packages
            if (file := find_module(dotted, folders)) and file.is_relative_to(self.root):
                try:
                    return Module.read(self.root, file).definition(attribute, hops + 1)
                except UsageError:
                    return None
        return None

    @cached_property
    def _other_packages(self) -> list[Path]:
        return source_folders(self.root)


def assigned_names(statement: ast.stmt) -> list[str]:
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
