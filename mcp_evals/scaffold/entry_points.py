"""Finds what a project is likely to want evaluated: the outermost code that leads to a call of a model."""

import ast
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeGuard

from mcp_evals.project.root import relative
from mcp_evals.scaffold.layout import application_sources
from mcp_evals.scaffold.mcp_servers import is_server, server_object, serving_functions
from mcp_evals.scaffold.modules import Bound, Module, assigned_names
from mcp_evals.scaffold.objects import FACTORY_NAME, is_command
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
_NODE_SUFFIXES = (".ts", ".mts", ".js", ".mjs")
_NODE_CALLS_A_MODEL = re.compile(
    r"\b(?:(?:generate|stream)(?:Text|Object)|(?:completions|responses)\.(?:create|parse|stream)|"
    r"generateContent\w*|\w+\.invoke|ollama\.(?:chat|generate))\s*[(<]|"
    r"messages\.(?:create|stream)\((?=[^;]*\bmodel\b)"
)
_NODE_TAKES_ARGUMENT = re.compile(r"[^(\n]*(?:function\b[^(]*|=\s*(?:async\s*)?)\(\s*[^\s)]")
# From a declaration at the left margin up to the next.
_NODE_DECLARATION = re.compile(
    r"(?ms)^(export\s+)?(default\s+)?(?:async\s+)?(?:function\*?|const|let|class)\s+([\w$]+).*?(?=^[a-z]|\Z)"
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
    servers = []
    for file, text in application_sources(root, (".py", *_NODE_SUFFIXES)):
        path = relative(root, file)
        with suppress(UsageError):
            module = Module.read(root, file) if file.suffix == ".py" else None
            found += _definitions(module) if module else _node_definitions(path, text)
            if text and is_server(text, []) and _makes_server(module, text):
                servers.append(f"{path} (an MCP server)")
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
    callers_shown = [f"{one.reference} (reaches a model at {calls[one.reference]})" for one in likely]
    return [*servers, *callers_shown][:_MOST_SHOWN]


def _makes_server(module: Module | None, text: str) -> bool:
    if module is None:
        return bool(re.search(r"new (?:McpServer|Server|FastMCP)\b", text))
    return bool(serving_functions(module) or server_object(module.root, module.file))


def _node_definitions(file: str, text: str) -> Iterator[_Definition]:
    for found in _NODE_DECLARATION.finditer(text):
        code, (exported, is_default, name) = found[0], found.groups()
        call = _NODE_CALLS_A_MODEL.search(code)
        line = text.count("\n", 0, found.start() + call.start()) + 1 if call else 0
        takes_a_case = exported and name not in ("GET", "POST") and _NODE_TAKES_ARGUMENT.match(code)
        uses = set(re.findall(r"([\w$]+)\(", code))
        reference = f"{file}:{'default' if is_default else name}"
        yield _Definition(reference, name, uses, f"{file}:{line}" if call else "", bool(takes_a_case))


def uses_models(root: Path) -> bool:
    """Whether any of the project's code seems to call a model."""
    calls = (call for _, text in application_sources(root) for call in re.findall(r"[\w.]+(?=\()", text))
    return any(map(_CALLS_A_MODEL.search, calls))


def _definitions(module: Module) -> Iterator[_Definition]:
    file = relative(module.root, module.file)
    serving = serving_functions(module)
    for statement in module.statements():
        if getattr(statement, "name", "") in serving or is_command(Bound(module, statement)):
            continue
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
            call = next((f"{file}:{part.lineno}" for part in parts if _is_model_call(part, module)), "")
            yield _Definition(
                f"{file}:{name}", name.rpartition(".")[2], uses, call, _takes_a_case(name, node)
            )


def _is_model_call(node: ast.AST, module: Module) -> TypeGuard[ast.Call]:
    if not isinstance(node, ast.Call) or not (found := _CALLS_A_MODEL.search(ast.unparse(node.func))):
        return False
    # Twilio and others send real messages with messages.create, and name no model.
    keywords = {one.arg for one in node.keywords}
    if found[0].startswith("messages."):
        return "model" in keywords or (None in keywords and "anthropic" in ast.unparse(module.tree))
    return True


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
