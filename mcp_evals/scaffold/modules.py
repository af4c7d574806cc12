"""A project's modules as syntax trees, and what their names refer to."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from mcp_evals.core.errors import UsageError
from mcp_evals.core.project import relative

_MOST_HOPS = 10


@dataclass
class Module:
    root: Path
    file: Path
    tree: ast.Module

    @classmethod
    def read(cls, root: Path, file: Path) -> "Module":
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

    @property
    def name(self) -> str:
        """As an eval file imports it: from the root or src/, or else from its own folder."""
        parts = list(self.file.relative_to(self.root).with_suffix("").parts)
        parts = parts[:-1] if parts[-1] == "__init__" else parts
        starts = [at + 1 for at, part in enumerate(parts[:-1]) if part == "src" or not part.isidentifier()]
        return ".".join(parts[max(starts, default=0) :])

    def statements(self) -> Iterator[ast.stmt]:
        """Those at the top level, and those under its ifs and trys."""
        waiting = list(self.tree.body)
        while waiting:
            statement = waiting.pop(0)
            if isinstance(statement, ast.If | ast.Try):
                waiting[:0] = [*statement.body, *statement.orelse]
            else:
                yield statement

    def definition(self, name: str, hops: int = 0) -> tuple["Module", ast.AST] | None:
        """The function, class or value that a dotted name is last bound to, through the project's imports."""
        first, _, rest = name.partition(".")
        for statement in reversed(list(self.statements())) if hops < _MOST_HOPS else ():
            if isinstance(statement, ast.Import | ast.ImportFrom):
                if found := self._imported(statement, name, hops):
                    return found
            elif isinstance(statement, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
                if statement.name == first and not rest:
                    return self, statement
            elif (value := getattr(statement, "value", None)) and not rest:
                targets = getattr(statement, "targets", None) or [
                    getattr(statement, "target", None) or getattr(statement, "name", None)
                ]
                if any(isinstance(target, ast.Name) and target.id == first for target in targets):
                    return self, value
        return None

    def _imported(
        self, statement: ast.Import | ast.ImportFrom, name: str, hops: int
    ) -> tuple["Module", ast.AST] | None:
        for alias in statement.names:
            bound = alias.asname or alias.name
            if bound != "*" and not f"{name}.".startswith(f"{bound}."):
                continue
            whole = name if bound == "*" else alias.name + name.removeprefix(bound)
            level, package = (
                (statement.level, statement.module) if isinstance(statement, ast.ImportFrom) else (0, None)
            )
            dotted, _, attribute = ".".join(filter(None, (package, whole))).rpartition(".")
            folders = (
                list(self.file.parents)[level - 1 : level]
                if level
                else [self.root, self.root / "src", self.file.parent]
            )
            if (file := find_module(dotted, folders)) and file.is_relative_to(self.root):
                try:
                    return Module.read(self.root, file).definition(attribute, hops + 1)
                except UsageError:
                    return None
        return None


def find_module(dotted: str, folders: list[Path]) -> Path | None:
    places = [folder.joinpath(*filter(None, dotted.split("."))) for folder in folders]
    return next(
        (file for place in places for file in (Path(f"{place}.py"), place / "__init__.py") if file.is_file()),
        None,
    )
