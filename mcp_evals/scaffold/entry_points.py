"""Finds what a project is likely to want evaluated: the outermost code that leads to a call of a model."""

import ast
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeGuard

from mcp_evals.project.root import relative
from mcp_evals.scaffold.layout import application_sources
from mcp_evals.scaffold.modules import Module, assigned_names
from mcp_evals.scaffold.objects import FACTORY_NAME
from mcp_evals.scaffold.returned import Definition
from mcp_evals.support.errors import UsageError

_MOST_SHOWN = 8
# A class with one of these methods is itself the target: a DSPy module or a Django view.
_CLASS_METHODS = ("forward", "get", "post")
_CALLS_A_MODEL = re.compile(
    r"(?:(?:ompletions?|messages|responses)\.(?:create|parse|stream)|generate_content\w*|\ba?completion|"
    r"\.a?invoke|\.converse|invoke_model|ollama\.(?:chat|generate)|llm\.(?:a?complete|a?chat)|Runner\.run\w*|"
    r"Agent(?:\[.*\]|Executor|Workflow)?|StateGraph|create_\w*agent|as_(?:query|chat)_engine|"
    r"dspy\.(?:Predict|ChainOfThought|ReAct|ProgramOfThought))$"
)


class _Definition(NamedTuple):
    reference: str
    name: str
    uses: set[str]
    # The place of its own call of a model, if it makes one.
    call: str
    takes_a_case: bool


def entry_points(root: Path) -> list[str]:
    """Each as a target, with the place where it reaches a model. Names are matched by spelling alone."""
    found: list[_Definition] = []
    for file, _ in application_sources(root):
        with suppress(UsageError):
            found += _definitions(Module.read(root, file))
    found = [one for one in found if one.name != "__init__"]
    calls = {one.reference: one.call for one in found if one.call}
    while True:
        by_name = {one.name: calls[one.reference] for one in found if one.reference in calls}
        callers = [one for one in found if one.reference not in calls and one.uses & by_name.keys()]
        if not callers:
            break
        calls |= {one.reference: by_name[min(one.uses & by_name.keys())] for one in callers}
    likely = [one for one in found if one.reference in calls and one.takes_a_case]
    inner = {name for one in likely for name in one.uses - {one.name}}
    likely.sort(key=lambda one: (one.name in inner, -len(one.uses & by_name.keys())))
    return [f"{one.reference} (reaches a model at {calls[one.reference]})" for one in likely[:_MOST_SHOWN]]


def uses_models(root: Path) -> bool:
    """Whether any of the project's code seems to call a model."""
    calls = (call for _, text in application_sources(root) for call in re.findall(r"[\w.]+(?=\()", text))
    return any(map(_CALLS_A_MODEL.search, calls))


def _definitions(module: Module) -> Iterator[_Definition]:
    file = relative(module.root, module.file)
    for statement in module.statements():
        named: list[tuple[str, ast.stmt]] = [(name, statement) for name in assigned_names(statement)]
        if isinstance(statement, Definition | ast.ClassDef):
            named = [(statement.name, statement)]
        if isinstance(statement, ast.ClassDef):
            methods = [one for one in statement.body if isinstance(one, Definition)]
            named += [
                (f"{statement.name}.{one.name}", one) for one in methods if one.name not in _CLASS_METHODS
            ]
        for name, node in named:
            parts = list(ast.walk(node))
            uses = {getattr(part, "id", None) or getattr(part, "attr", "") for part in parts}
            call = next((f"{file}:{part.lineno}" for part in parts if _is_model_call(part)), "")
            yield _Definition(
                f"{file}:{name}", name.rpartition(".")[2], uses, call, _takes_a_case(name, node)
            )


def _is_model_call(node: ast.AST) -> TypeGuard[ast.Call]:
    return isinstance(node, ast.Call) and bool(_CALLS_A_MODEL.search(ast.unparse(node.func)))


def _takes_a_case(name: str, node: ast.stmt) -> bool:
    """A graph's nodes, its builder, `main`, private helpers and routes that want a raw request do not."""
    if name.rpartition(".")[2].startswith("_"):
        return False
    if isinstance(node, ast.ClassDef):
        return any(getattr(one, "name", "") in _CLASS_METHODS for one in node.body)
    if not isinstance(node, Definition):
        return not re.search(r"^\w+[^=]*= [\[{]|= StateGraph\([^.]*$|invoke\(|\.run\w*\(", ast.unparse(node))
    if re.search(r"Depends\(|: (?:Request|WebSocket)\b", ast.unparse(node.args)):
        return False
    parameters = [one.arg for one in node.args.args if one.arg not in ("self", "cls")]
    return parameters[0] != "state" if parameters else "." not in name and bool(FACTORY_NAME.match(name))
