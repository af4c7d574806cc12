"""Reads a target that is no plain function: a module's object, a factory of one, a tool or a Django view.

The worker finds out what an object is. The source only tells what a case must give it.
"""

import ast
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from mcp_evals.scaffold.annotations import Type, last_name, read_type
from mcp_evals.scaffold.functions import Function, Parameter, described, locate, read_function
from mcp_evals.scaffold.layout import django_settings
from mcp_evals.scaffold.modules import Bound, Module
from mcp_evals.scaffold.returned import Definition, own_nodes, type_of
from mcp_evals.scaffold.set_up import configures_dspy, dspy_set_up
from mcp_evals.support.errors import NotFoundError, UsageError

FACTORY_NAME = re.compile(r"(?:create|build|make|get|init|initialize|setup|load|compile)(?:_|$)")
_NAMES_AN_OBJECT = re.compile(r"(?:graph|agent|chain|workflow|engine|executor)$")
_FRAMEWORK_BASE = re.compile(r"(?:Module|Workflow|Agent|QueryEngine|Runnable)$")
_MAKING_OBJECTS = ("function_tool", "tool", "chain", "entrypoint")
_RUNNING_METHODS = ("invoke", "ainvoke", "run", "run_sync", "query", "chat")
_MOST_HOPS = 8


def read_target(root: Path, reference: str) -> Function:
    """What a reference such as shop/agent.py:graph names. Nothing is run."""
    module, name = locate(root, reference)
    owner, _, member = name.partition(".")
    found = module.definition(owner)
    if found and is_command(found):
        raise UsageError(
            f"{name} is a command, which reads the command line and takes no case. Name the function that it "
            'calls, or give the command to run, as in "python bot.py".'
        )
    target = found and (_view(found, module, owner) or _object(found, module, owner, member))
    try:
        target = target or read_function(module, name)
    except NotFoundError:
        if member or not (found and isinstance(found.node, ast.Call)):
            raise
        target = _blank(module, name, "{}")
    if found is None:
        return target
    return replace(target, set_up=dspy_set_up(found), needs_one_thread=configures_dspy(found))


def is_command(found: Bound) -> bool:
    """Whether it is a function that click or typer has made a command of."""
    decorators = map(last_name, getattr(found.node, "decorator_list", ()))
    return not {"command", "group"}.isdisjoint(decorators) and bool(
        re.search(r"\b(?:click|typer)\b", ast.unparse(found.module.tree))
    )


def _blank(module: Module, name: str, task: str) -> Function:
    return Function(module.file, module.name, name, [Parameter("input", Type())], Type(), task=task)


def _object(found: Bound, module: Module, name: str, member: str) -> Function | None:
    node = found.node
    if isinstance(node, Definition):
        return None if member else _tool_or_factory(described(node, found.module, module, name), node, found)
    own_class = found.module.definition(ast.unparse(node.func)) if isinstance(node, ast.Call) else found
    if own_class and isinstance(own_class.node, ast.ClassDef):
        is_framework_s = any(
            _FRAMEWORK_BASE.search(last_name(base)) and not own_class.module.definition(ast.unparse(base))
            for base in own_class.node.bases
        )
        if member or not is_framework_s:
            return None
    elif isinstance(node, ast.Constant | ast.JoinedStr | ast.List | ast.Dict):
        return None
    task = "{}" if member in ("", *_RUNNING_METHODS) else f"{{}}.{member}"
    return _with_details(_blank(module, name, "{}()" if isinstance(node, ast.ClassDef) else task), found)


def _tool_or_factory(function: Function, node: Definition, found: Bound) -> Function | None:
    decorators = [ast.unparse(one).partition("(")[0].removeprefix("agents.") for one in node.decorator_list]
    if any(name in _MAKING_OBJECTS and not found.module.definition(name) for name in decorators):
        given = [one for one in function.parameters if not one.type.name.endswith(("Context", "Wrapper"))]
        return replace(function, parameters=given or [Parameter("input", Type())], task="{}")
    required = [one.name for one in function.parameters if one.default is None]
    is_named_so = FACTORY_NAME.match(function.name) and _NAMES_AN_OBJECT.search(function.name)
    takes_no_case = not ast.unparse(node.args) or (is_named_so and required in ([], ["config"]))
    returns = any(isinstance(part, ast.Return) and part.value for part in own_nodes(node))
    if not (takes_no_case and returns and function.returns.kind == "unknown"):
        return None
    call = "{}({{}})" if required else "{}()"
    task = f"asyncio.run({call})" if function.is_async else call
    return _with_details(replace(function, parameters=[Parameter("input", Type())], task=task), found)


def _construction(found: Bound) -> Bound:
    """The call that makes the object, past variables, factories, `.compile()` and the rest of a chain."""
    module, node = found
    local: dict[str, ast.expr] = {}
    for _ in range(_MOST_HOPS):
        if isinstance(node, Definition):
            parts = list(own_nodes(node))
            local = {ast.unparse(one.targets[0]): one.value for one in parts if isinstance(one, ast.Assign)}
            node = next((one.value for one in parts[::-1] if isinstance(one, ast.Return) and one.value), node)
        elif isinstance(node, ast.BinOp):
            node = node.left
        elif isinstance(node, ast.Call | ast.Name):
            start = node.func if isinstance(node, ast.Call) else node
            start = start.value if isinstance(start, ast.Attribute) else start
            if isinstance(start, ast.Call) or ast.unparse(start) in local:
                node = local.pop(ast.unparse(start), start)
            elif bound := module.definition(ast.unparse(start)):
                module, node = bound
    return Bound(module, node)


def _with_details(target: Function, found: Bound) -> Function:
    """Add the inputs, the result and the dependencies that the object's construction declares."""
    module, node = _construction(found)
    inputs: list[str] = []
    if isinstance(node, ast.ClassDef):
        for method in (one for one in node.body if isinstance(one, Definition) and one.name == "forward"):
            parameters = described(method, module, module, "forward").parameters[1:]
            inputs = [one.name for one in parameters if one.default is None]
    elif isinstance(node, ast.Call):
        keywords = {one.arg: one.value for one in node.keywords}
        first = next(iter(node.args), keywords.get("state_schema") or keywords.get("signature"))
        result = read_type(keywords.get("output_type") or keywords.get("response_format"), module)
        target.returns = result if result.kind != "str" else Type()
        target.dependencies = _dependencies(node, module)
        if "Template" in ast.unparse(node.func):
            named = (module.definition(one.id) for one in ast.walk(node) if isinstance(one, ast.Name))
            text = " ".join(ast.unparse(one) for one in (node, *(bound.node for bound in named if bound)))
            inputs = re.findall(r"(?<!\{)\{(\w+)\}", text)
        elif last_name(node) == "StateGraph":
            target.state = read_type(first, module).fields
        elif first is not None:
            inputs, outputs = _signature(first, module)
            target.returns = Type("dict", fields=outputs) if len(outputs) > 1 else target.returns
    names = [name for name in dict.fromkeys(inputs) if "history" not in name]
    target.parameters = [Parameter(name, Type()) for name in names] or target.parameters
    return target


def _signature(node: ast.expr, module: Module) -> tuple[list[str], dict[str, Type]]:
    """The inputs and outputs of DSPy's "context, question -> answer", or of a class that says the same."""
    if isinstance(node, ast.Constant) and (sides := re.sub(r"\[.*?\]", "", str(node.value)).split("->"))[1:]:
        inputs, outputs = (re.findall(r"(?:^|,)\s*(\w+)", side) for side in (sides[0], sides[-1]))
        return inputs, dict.fromkeys(outputs, Type())
    found = module.definition(ast.unparse(node))
    text = ast.unparse(found.node) if found else ""
    inputs, outputs = (re.findall(rf"(\w+)[^=\n]* = [\w.]*{side}Field", text) for side in ("Input", "Output"))
    return inputs, dict.fromkeys(outputs, Type())


def _dependencies(call: ast.Call, module: Module) -> Type | None:
    declared = [one.value for one in call.keywords if one.arg in ("deps_type", "context_schema")]
    if last_name(call) == "Agent":
        # As in Agent[Context](...), or a tool's RunContextWrapper[Context].
        subscripts = (one for one in (call.func, *ast.walk(module.tree)) if isinstance(one, ast.Subscript))
        declared += [
            one.slice for one in subscripts if one is call.func or last_name(one) == "RunContextWrapper"
        ]
    kind = read_type(next(iter(declared), None), module)
    return kind if kind.module or kind.kind in ("str", "int") else None


def _view(found: Bound, module: Module, name: str) -> Function | None:
    node = found.node
    if isinstance(node, ast.ClassDef):
        is_view = any(last_name(base).endswith("View") for base in node.bases)
    else:
        is_view = isinstance(node, Definition) and [one.arg for one in node.args.args[:1]] == ["request"]
        # A function of a Django project may well call its text or its record a request.
        is_view = is_view and bool(re.search(r"Response|render\(", ast.unparse(node)))
    if not is_view or not django_settings(module.root, module.file):
        return None
    text = ast.unparse(node)
    send = "form" if "request.POST" in text else "json"
    if not re.search(r"request\.(?:POST|body|data)", text) and re.search(r"\.(?:GET|query_params)", text):
        send = "query"
    holders = "|".join(
        ["POST", "GET", "data", "query_params", *re.findall(r"(\w+) = json\.loads\(req", text)]
    )
    keys = re.findall(rf"(?:\b(?:{holders})|request\.body\))(?:\['(\w+)'\]|\.get\('(\w+)')", text)
    view = _blank(module, name, "")
    view.parameters = [
        Parameter(needed or key, Type(), default=None if needed else "") for needed, key in keys
    ]
    view.parameters = list({one.name: one for one in view.parameters}.values())
    replies = [one for one in ast.walk(node) if isinstance(one, ast.Call) and "Response" in last_name(one)]
    bodies = [type_of(one.args[0], found.module).fields for one in replies if one.args]
    bodies += _template_contexts(node, found.module)
    fields = {key: kind for body in bodies if "error" not in body for key, kind in body.items()}
    return replace(view, send=send, returns=Type("dict", fields=fields) if fields else Type())


def _template_contexts(view: ast.AST, module: Module) -> Iterator[dict[str, Type]]:
    """What the view passes to `render` as a literal dict, less forms and what it read from the request."""
    text = ast.unparse(view)
    echoes = re.findall(r"(\w+) = (?:request\.|\w*Form\(|form\.cleaned_data)", text)
    for call in (one for one in ast.walk(view) if isinstance(one, ast.Call)):
        context = [*call.args[2:3], *(one.value for one in call.keywords if one.arg == "context")]
        if last_name(call) in ("render", "TemplateResponse") and context and isinstance(context[0], ast.Dict):
            yield {
                str(key.value): type_of(value, module)
                for key, value in zip(context[0].keys, context[0].values, strict=True)
                if isinstance(key, ast.Constant) and key.value != "error" and ast.unparse(value) not in echoes
            }
