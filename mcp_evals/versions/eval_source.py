"""Splits an eval file into what makes up its task, and what only gives cases and scorers.

The first part belongs to the application's version. Whatever is in doubt is put there.
"""

import ast
import copy
import hashlib
import re
import sys
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple, TypeGuard

_TASK_KEYWORDS = ("task", "fixtures", None)
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
Position = tuple[int, int]


class EvalSource(NamedTuple):
    # Hashes of the two parts, which comments and layout do not change.
    task: str
    rest: str = ""
    # From where to where the second part's code stands.
    spans: tuple[tuple[Position, Position], ...] = ()
    # The last names of the modules that only the second part imports.
    modules: frozenset[str] = frozenset()
    # The texts that only the second part has, among which are the names of its files.
    texts: frozenset[str] = frozenset()

    def is_outside_task(self, position: Position) -> bool:
        return any(start < position <= end for start, end in self.spans)


@lru_cache(maxsize=16)
def split_eval_file(source: bytes, name: str) -> EvalSource:
    """For the eval of that name. One with no task, or in a file that cannot be parsed, is all task."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError, RecursionError):
        return EvalSource(hashlib.sha256(source).hexdigest()[:16])
    calls = [node for node in ast.walk(tree) if _is_eval(node)]
    ours = [call for call in calls if _name_of(call) == name] or [
        call for call in calls if _name_of(call) is None
    ]
    if not any(keyword.arg in ("task", None) for call in ours for keyword in call.keywords):
        return EvalSource(_digest([tree]))
    rest: list[ast.AST] = [part for call in calls for part in _take_arguments(call, keep_task=call in ours)]
    statements = [one for statement in tree.body for one in _one_name_each(statement)]
    kept = _task_statements(statements, ours, rest)
    dropped = [statement for statement in statements if statement not in kept]
    in_task = set(re.findall(r"\w+", " ".join(map(ast.unparse, kept))))
    imports = [statement for statement in dropped if isinstance(statement, ast.Import | ast.ImportFrom)]
    return EvalSource(
        # The order of imports is left to formatters.
        task=_digest(sorted(kept, key=lambda one: ast.unparse(one) if _is_import(one) else "~")),
        rest=_digest([*rest, *dropped]),
        spans=tuple(map(_span, [*rest, *dropped])),
        modules=frozenset(re.findall(r"\w+", " ".join(map(ast.unparse, imports)))) - in_task,
        texts=_texts_in([*rest, *dropped]) - _texts_in(kept),
    )


def _texts_in(nodes: Iterable[ast.AST]) -> frozenset[str]:
    constants = (inner.value for node in nodes for inner in ast.walk(node) if isinstance(inner, ast.Constant))
    return frozenset(text.rpartition("/")[2] for text in constants if isinstance(text, str))


def _is_eval(node: ast.AST) -> TypeGuard[ast.Call]:
    return isinstance(node, ast.Call) and "Eval" in (
        getattr(node.func, "id", None),
        getattr(node.func, "attr", None),
    )


def _is_import(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Import | ast.ImportFrom)


def _name_of(call: ast.Call) -> object:
    given = [*call.args[:1], *(keyword.value for keyword in call.keywords if keyword.arg == "name")]
    return given[0].value if given and isinstance(given[0], ast.Constant) else None


def _take_arguments(call: ast.Call, *, keep_task: bool) -> list[ast.expr]:
    """Leave only the task in the call, and return the arguments that were taken out."""
    kept = [keyword for keyword in call.keywords if keep_task and keyword.arg in _TASK_KEYWORDS]
    taken = [*call.args, *(keyword.value for keyword in call.keywords if keyword not in kept)]
    call.func, call.args, call.keywords = ast.Constant("Eval"), [], kept
    return taken


def _one_name_each(statement: ast.stmt) -> Iterator[ast.stmt]:
    if not isinstance(statement, ast.Import | ast.ImportFrom):
        yield statement
        return
    for alias in statement.names:
        single = copy.copy(statement)
        single.names = [alias]
        yield single


def _task_statements(statements: list[ast.stmt], ours: list[ast.Call], rest: list[ast.AST]) -> list[ast.stmt]:
    binds = {statement: _bound_by(statement) for statement in statements}
    uses = {statement: _used_by(statement) for statement in statements}
    common = {
        name for statement in statements if _imports_common_library(statement) for name in binds[statement]
    }
    for_eval = {name for part in rest for name in _used_by(part)}
    while more := {name for one in statements if binds[one] & for_eval for name in uses[one]} - for_eval:
        for_eval |= more
    variables = {
        name
        for one in statements
        if not isinstance(one, (ast.Import, ast.ImportFrom, *_DEFINITIONS))
        for name in binds[one]
    }
    own = {name for statement in statements for name in binds[statement]} - common

    def is_there_for_the_task(statement: ast.stmt) -> bool:
        """Whether it holds the task, or is run for an effect that the cases and scorers do not explain."""
        if any(node in ours for node in ast.walk(statement) if isinstance(node, ast.Call)):
            return True
        if _has_no_effect(statement) or binds[statement] & for_eval:
            return False
        return not uses[statement] & for_eval & variables

    kept = set(filter(is_there_for_the_task, statements))
    while True:
        needed = {name for statement in kept for name in uses[statement] | binds[statement]}
        if needed & {"globals", "eval", "exec", "vars"}:
            return statements
        more_kept = {one for one in statements if binds[one] & needed or _acts_on(one) & needed & own}
        if more_kept <= kept:
            return [statement for statement in statements if statement in kept]
        kept |= more_kept


def _bound_by(statement: ast.stmt) -> set[str]:
    if isinstance(statement, _DEFINITIONS):
        return {statement.name}
    found = set()
    waiting: list[ast.AST] = [statement]
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.alias):
            found.add((node.asname or node.name).partition(".")[0])
        elif isinstance(node, _DEFINITIONS):
            found.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            found.add(node.id)
        elif not isinstance(node, ast.comprehension):
            waiting += ast.iter_child_nodes(node)
    return found


def _used_by(node: ast.AST) -> set[str]:
    return {inner.id for inner in ast.walk(node) if isinstance(inner, ast.Name)}


def _acts_on(statement: ast.stmt) -> set[str]:
    """The names whose objects it may change, as `app.LIMIT = 3` or a decorator `@agent.tool` does."""
    if isinstance(statement, _DEFINITIONS):
        return {name for decorator in statement.decorator_list for name in _used_by(decorator)}
    only_binds = isinstance(statement, ast.Assign) and all(
        isinstance(one, ast.Name) for one in statement.targets
    )
    return set() if only_binds or _is_main_block(statement) else _used_by(statement)


def _has_no_effect(statement: ast.stmt) -> bool:
    if isinstance(statement, _DEFINITIONS) or _imports_common_library(statement) or _is_main_block(statement):
        return True
    if not isinstance(statement, ast.Expr | ast.Assign | ast.AnnAssign):
        return False
    calls = [node for node in ast.walk(statement) if isinstance(node, ast.Call)]
    stores = [node for node in ast.walk(statement) if isinstance(getattr(node, "ctx", None), ast.Store)]
    # What is left of another eval's call has a constant for its function.
    return all(isinstance(call.func, ast.Constant) for call in calls) and all(
        isinstance(one, ast.Name) for one in stores
    )


def _is_main_block(statement: ast.stmt) -> bool:
    return (
        isinstance(statement, ast.If)
        and ast.unparse(statement.test) == "__name__ == '__main__'"
        and not statement.orelse
    )


def _imports_common_library(statement: ast.stmt) -> bool:
    if not isinstance(statement, ast.Import | ast.ImportFrom) or bool(vars(statement).get("level")):
        return False
    package = (getattr(statement, "module", None) or statement.names[0].name).partition(".")[0]
    return package == "mcp_evals" or package in sys.stdlib_module_names


def _span(node: ast.AST) -> tuple[Position, Position]:
    assert isinstance(node, ast.expr | ast.stmt)
    return (node.lineno, node.col_offset), (node.end_lineno or 0, node.end_col_offset or 0)


def _digest(nodes: Iterable[ast.AST]) -> str:
    return hashlib.sha256("\n".join(map(ast.unparse, nodes)).encode(errors="replace")).hexdigest()[:16]
