"""The source of an eval's task: the function itself, an adapter, a conversation, a URL or a command."""

import json
import keyword
import re
from typing import Any

from mcp_evals.core.calling import SCORER_ARGUMENTS, TASK_ARGUMENTS
from mcp_evals.core.frameworks.values import QUESTION_NAMES
from mcp_evals.scaffold import mcp_servers
from mcp_evals.scaffold.annotations import FILE_KINDS, Type
from mcp_evals.scaffold.data_files import Data, spelled_in
from mcp_evals.scaffold.functions import Function, Instance, Parameter, wanted_inputs
from mcp_evals.scaffold.parts import named
from mcp_evals.scaffold.plan import EvalPlan, takes_one_message
from mcp_evals.scaffold.services import Service
from mcp_evals.scaffold.source import OWN_NAMES, Source, bracketed, indented, literal, snake_case
from mcp_evals.support.errors import UsageError
from mcp_evals.support.text import listing

_NAMES_A_PATH = re.compile(r"path|file|image|img|pdf|scan|photo|audio", re.I)
_USUAL_MOST_TURNS = 10
_TEXT_SUFFIXES = (".txt", ".md", ".html", ".eml", ".rst", ".xml", ".json", ".csv")


def task_source(source: Source, plan: EvalPlan) -> str:
    """What to pass as `task=`. Whatever it needs is added to the source."""
    function = plan.function
    if plan.service:
        return _service(source, plan, plan.service)
    if function is None:
        name, parameter = ("reply", "message") if plan.converses else ("task", "given")
        body = 'raise NotImplementedError("Call the code under test here.")'
        source.functions.append(f"def {name}({parameter}):\n    {body}")
        return _in_conversation(source, plan) if plan.converses else "task"
    if function.task or function.send:
        return _object(source, plan, function)
    if not function.parameters:
        raise UsageError(
            f"{function.title} has no named parameter to take a case's input. Name a function that has one."
        )
    callee = _callee(source, function)
    fixtures = [fixture_name(function)] if function.instance else []
    if plan.converses:
        _add_reply(source, function, callee, fixtures)
        return _in_conversation(source, plan)
    arguments = [_argument(source, parameter, function, plan.data) for parameter in function.required]
    first, *others = function.parameters
    # The engine fills in parameters of these names, which would override the function's own defaults.
    is_overridden = any(other.name in TASK_ARGUMENTS for other in others)
    takes_input_as_it_is = arguments in (["given"], [f"{first.name}=given"]) and not is_overridden
    if takes_input_as_it_is and not fixtures and not plan.part_is_undecided:
        return callee
    _add_adapter(source, "task", ["given", *fixtures], function, callee, arguments, plan)
    return "task"


def _object(source: Source, plan: EvalPlan, target: Function) -> str:
    """The worker knows how to call it, so it needs no function around it."""
    if plan.part_is_undecided:
        raise UsageError(
            f"Which part of the result are the right answers about: {listing(plan.returns.fields)}? "
            "Give their column that name."
        )
    name = source.imported(target.module, target.name)
    if target.send:
        source.ours.add("tasks")
        column = plan.data.inputs.get("", "input") if plan.data else "input"
        field = named([one.name for one in target.parameters], column, *QUESTION_NAMES)
        options = [f"field={literal(field or next((one.name for one in target.required), column))}"]
        return bracketed("tasks.django_view(", [name, *options, f"send={literal(target.send)}"], ")", 9)
    if target.task.startswith("asyncio"):
        source.modules.add("asyncio")
    if target.dependencies:
        source.ours.add("fixture")
        made = _made(source, target.dependencies, "deps", plan.data)
        source.functions.append(
            f"@fixture\ndef deps({'case' * ('case.' in made)}):\n{indented(f'return {made}')}"
        )
    task = target.task.format(name)
    return _in_conversation(source, plan, task) if plan.converses else task


def _made(source: Source, kind: Type, name: str, data: Data | None) -> str:
    """A dependency: from the column of its name, or a new instance of its class, or else a TODO."""
    if (
        data
        and (column := named(list(data.rows[0]), name))
        and column not in (*data.inputs.values(), data.expected)
    ):
        return _converted(source, f"case.metadata[{literal(column)}]", name, kind, data, column)
    if kind.module and not kind.labels:
        needed = {field: part for field, part in kind.fields.items() if not part.has_default}
        parts = [f"{field}={_made(source, part, field, data)}" for field, part in needed.items()]
        return bracketed(f"{source.imported(kind.module, kind.name)}(", parts, ")", 11)
    if kind.name == "AsyncClient":
        source.third_party.setdefault("httpx", set()).add(kind.name)
        return "AsyncClient()"
    source.ours.add("TODO")
    return "TODO"


def fixture_name(function: Function) -> str:
    """The name of the fixture that makes the method's object."""
    name = snake_case(function.owner)
    is_taken = name in (*OWN_NAMES, *SCORER_ARGUMENTS, *TASK_ARGUMENTS, function.owner, "message", "history")
    return f"new_{name}" if is_taken or keyword.iskeyword(name) else name


def _callee(source: Source, function: Function) -> str:
    callee = source.imported(function.module, function.owner or function.name)
    if function.instance:
        _add_fixture(source, fixture_name(function), callee, function.instance)
        callee = fixture_name(function)
    return f"{callee}.{function.name}" if function.owner and function.name != "__call__" else callee


def _add_fixture(source: Source, name: str, class_name: str, instance: Instance) -> None:
    source.ours.add("fixture")
    if instance.arguments:
        source.ours.add("TODO")
    made = bracketed(f"{class_name}(", [f"{argument}=TODO" for argument in instance.arguments], ")", 24)
    methods, is_async = instance.methods, False
    if "__enter__" in methods:
        body = f"with {made} as made:\n    yield made"
    elif "__aenter__" in methods:
        body, is_async = f"async with {made} as made:\n    yield made", True
    elif closer := next((method for method in ("close", "aclose") if method in methods), None):
        is_async = methods[closer]
        body = f"made = {made}\nyield made\n{'await ' if is_async else ''}made.{closer}()"
    else:
        body = f"return {made}"
    source.functions.append(
        '# A new one for each trial. If it keeps no state, scope="run" makes it only once.\n'
        f"@fixture\n{'async ' if is_async else ''}def {name}():\n{indented(body)}"
    )


def _add_adapter(
    source: Source,
    name: str,
    parameters: list[str],
    function: Function,
    callee: str,
    arguments: list[str],
    plan: EvalPlan | None = None,
) -> None:
    prefix, wait = ("async ", "await ") if function.is_async else ("", "")
    if function.is_async and function.is_generator:
        body = bracketed(f"async for chunk in {callee}(", arguments, "):", 4) + "\n    yield chunk"
    elif plan and plan.part_is_undecided:
        source.ours.add("TODO")
        by_key = plan.returns.kind != "record" or plan.returns.flavour == "typeddict"
        body = "\n".join(
            [
                bracketed(f"result = {wait}{callee}(", arguments, ")", 4),
                "# Name the part of the result that the right answers are about.",
                "return result[TODO]" if by_key else "return getattr(result, TODO)",
            ]
        )
    else:
        body = bracketed(f"return {wait}{callee}(", arguments, ")", 4)
    source.functions.append(f"{prefix}def {name}({', '.join(parameters)}):\n{indented(body)}")


def _add_reply(source: Source, function: Function, callee: str, fixtures: list[str]) -> None:
    if not takes_one_message(function):
        names = listing(parameter.name for parameter in function.required)
        raise UsageError(
            "A conversation gives its agent one message as text and, if it asks for it, history. "
            f"{function.title} takes {names}. Name another function, or another kind."
        )
    message = next(parameter for parameter in function.required if parameter.name != "history")
    parameters, arguments = ["message", *fixtures], [_passed(message, "message")]
    if any(parameter.name == "history" for parameter in function.parameters):
        parameters.append("history")
        arguments.append("history=history")
    _add_adapter(source, "reply", parameters, function, callee, arguments)


def _in_conversation(source: Source, plan: EvalPlan, agent: str = "reply") -> str:
    source.ours.add("tasks")
    scripts = map(spelled_in, plan.data.values(plan.data.inputs.get("", "")) if plan.data else [])
    longest = max((len(turns) for turns in scripts if isinstance(turns, list)), default=0)
    if longest > _USUAL_MOST_TURNS:
        return f"tasks.conversation({agent}, max_turns={longest})"
    return f"tasks.conversation({agent})"


def _passed(parameter: Parameter, value: str) -> str:
    return value if parameter.positional_only else f"{parameter.name}={value}"


def _argument(source: Source, parameter: Parameter, function: Function, data: Data | None) -> str:
    """How the adapter makes this parameter from `given`, the case's input."""
    columns, kind = data.inputs if data else {}, parameter.type
    if len(function.required) > 1:
        column = columns.get(parameter.name)
        value = f"given[{literal(column or parameter.name)}]"
        return _passed(parameter, _converted(source, value, parameter.name, kind, data, column))
    whole = columns.get("")
    is_spread = data is not None and not isinstance(spelled_in(data.rows[0].get(whole or "")), dict)
    if kind.kind != "record" or not is_spread:
        return _passed(parameter, _converted(source, "given", parameter.name, kind, data, whole))
    # The record's fields are in columns of their own.
    cells = []
    for name, column in columns.items():
        field, value = (name, f"given[{literal(column)}]") if name else (next(iter(kind.fields)), "given")
        if kind.flavour != "model" or kind.fields[field].kind in ("list", "dict", "bytes", "str"):
            value = _converted(source, value, field, kind.fields[field], data, column)
        cells.append(f"{field}={value}")
    made = bracketed(f"{source.imported(kind.module, kind.name)}(", cells, ")", 9 + len(parameter.name))
    return _passed(parameter, made)


def _converted(
    source: Source, value: str, name: str, kind: Type, data: Data | None, column: str | None
) -> str:
    """The expression that turns a cell into what the parameter `name` takes."""
    cells = data.values(column) if data and column else []
    if data and column in data.files:
        return _from_file(source, value, name, kind, cells)
    if data is None and kind.kind in FILE_KINDS:
        return _from_file(source, value, name, kind, [])
    if kind.kind == "path":
        return f"{source.from_standard_library('pathlib', 'Path')}({value})"
    if kind.kind in ("list", "dict", "record") and cells and spelled_in(cells[0]) is not cells[0]:
        value = _parsed_cell(source, value, cells)
    if kind.flavour == "enum":
        if data and data.cells_are_text and all(type(label) is int for label in kind.labels):
            value = f"int({value})"
        return f"{source.imported(kind.module, kind.name)}({value})"
    if kind.flavour in ("model", "dataclass"):
        return f"{source.imported(kind.module, kind.name)}(**{value})"
    if data and data.cells_are_text and kind.kind == "bool":
        return f'{value}.lower() in ("true", "yes", "1")'
    if data and data.cells_are_text and kind.kind in ("int", "float"):
        return f"{kind.kind}({value})"
    return f"{value}.encode()" if kind.kind == "bytes" and cells and isinstance(cells[0], str) else value


def _parsed_cell(source: Source, value: str, cells: list[Any]) -> str:
    """The expression that reads a list or dict out of a cell such as these."""
    try:
        for cell in cells:
            json.loads(cell)
    except (ValueError, TypeError):
        return f"{source.from_standard_library('ast', 'literal_eval')}({value})"
    return f"{source.from_standard_library('json', 'loads')}({value})"


def _from_file(source: Source, value: str, name: str, kind: Type, files: list[Any]) -> str:
    if kind.kind == "bytes":
        return f"{value}.read_bytes()"
    if kind.kind == "open file":
        return f"{source.from_standard_library('io', 'BytesIO')}({value}.read_bytes())"
    if kind.kind == "image":
        source.third_party.setdefault("PIL", set()).add("Image")
        return f"Image.open({value})"
    is_text = bool(files) and all(str(file).lower().endswith(_TEXT_SUFFIXES) for file in files)
    if kind.kind in ("str", "unknown") and is_text and not _NAMES_A_PATH.search(name):
        return f'{value}.read_text(encoding="utf-8")'
    return f"str({value})" if kind.kind == "str" else value


def _service(source: Source, plan: EvalPlan, service: Service) -> str:
    if plan.converses:
        raise UsageError("A conversation needs a Python function that takes one message. Name one.")
    source.ours.add("tasks")
    output = [f"output={literal(service.output)}"] if service.output else []
    if plan.part_is_undecided:
        raise UsageError(
            f"Which part of the reply is the answer: {listing(plan.returns.fields)}? Name it with output."
        )
    if service.task == "mcp":
        part = service.output or ("" if plan.kind == "tool-use" else "final_text")
        return mcp_servers.task_text(service.argv, service.source, part)
    if service.task == "node":
        args = [f"args={_as_source(service.body)}"] if service.body else []
        return bracketed("tasks.node(", [literal(service.argv[0]), *args, *output], ")", 10)
    if not service.url:
        argv = bracketed("[", list(map(literal, service.argv)), "]", 9)
        return bracketed("tasks.command(", [argv, *output], ")", 10)
    body = service.body if service.body is not None else _guessed_body(service, plan.data)
    return bracketed("tasks.http(", [literal(service.url), f"body={_as_source(body)}", *output], ")", 10)


def _guessed_body(service: Service, data: Data | None) -> Any:
    """A dict is the body itself. Another input goes in the model's field, or one named as its column."""
    fields = wanted_inputs(service.handler)
    needed = [name for name, kind in fields.items() if not kind.has_default] or list(fields)
    if data is None:
        is_dict, column = len(needed) > 1, "input"
    else:
        column = data.inputs.get("", "")
        is_dict = not column or isinstance(data.rows[0].get(column), dict)
    return "{{input}}" if is_dict else {next(iter(needed), column): "{{input}}"}


def _as_source(value: Any) -> str:
    if isinstance(value, dict):
        return bracketed("{", [f"{literal(key)}: {_as_source(item)}" for key, item in value.items()], "}", 14)
    if isinstance(value, list):
        return bracketed("[", list(map(_as_source, value)), "]", 26)
    return literal(value)
