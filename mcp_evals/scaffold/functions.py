"""Finds the function that a user names, and reads its signature."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from mcp_evals.project.root import inside, relative
from mcp_evals.scaffold.annotations import Type, last_name, read_type
from mcp_evals.scaffold.modules import Bound, Module, assigned_names, find_module, source_folders
from mcp_evals.scaffold.returned import Definition, own_nodes, returned_type
from mcp_evals.scaffold.set_up import SetUp
from mcp_evals.support.errors import NotFoundError, UsageError
from mcp_evals.support.text import did_you_mean, listing

# The method that is meant when only its class is named, the likeliest first.
_MAIN_METHODS = (
    *("__call__", "ask", "answer", "send", "reply", "respond", "chat"),
    *("classify", "predict", "query", "invoke", "run"),
)
_LIFECYCLE_METHODS = ("close", "aclose")


@dataclass
class Parameter:
    """One parameter of a function."""

    name: str
    type: Type
    positional_only: bool = False
    # The default as source, if there is one.
    default: str | None = None


@dataclass
class Instance:
    """What it takes to make the object that a method is called on."""

    # The constructor's parameters that have no default.
    arguments: list[str]
    # Each of the class's methods, and whether it is async.
    methods: dict[str, bool]


@dataclass
class Function:
    """A function, a method or an object to call, as its source describes it."""

    file: Path
    module: str
    name: str
    parameters: list[Parameter]
    returns: Type
    is_async: bool = False
    is_generator: bool = False
    summary: str = ""
    # The class of a method, or the module's variable that holds an instance of it.
    owner: str = ""
    # None where the eval need not make one, as for a static method.
    instance: Instance | None = None
    # For an object: the expression that gives it, with {} for the imported name.
    task: str = ""
    dependencies: Type | None = None
    # The keys of a graph's state.
    state: dict[str, Type] = field(default_factory=dict)
    # For a Django view: how its request carries the input.
    send: str = ""
    set_up: SetUp | None = None
    needs_one_thread: bool = False

    @property
    def title(self) -> str:
        """Such as classify or Bot.reply."""
        return f"{self.owner}.{self.name}" if self.owner else self.name

    @property
    def required(self) -> list[Parameter]:
        """The parameters that a case must supply."""
        without_default = [parameter for parameter in self.parameters if parameter.default is None]
        return without_default or self.parameters[:1]


class _Method(NamedTuple):
    node: Definition
    module: Module


def locate(root: Path, reference: str) -> tuple[Module, str]:
    """The module and the name in a reference such as shop/support.py:classify."""
    # Only the last colon: the first may follow a drive letter.
    place, colon, name = reference.strip().rpartition(":")
    place = place.rstrip(":")
    if not colon or not place or not name or not all(part.isidentifier() for part in name.split(".")):
        raise UsageError(
            "Name a function as shop/support.py:classify, shop.support:classify or shop/bot.py:Bot.reply, "
            f'or give a URL or a command such as "node bot.js", not {reference!r}.'
        )
    return Module.read(root, _file_of(root, place)), name


def read_function(module: Module, name: str) -> Function:
    """The function or method of that name."""
    owner, _, member = name.rpartition(".")
    found = module.definition(owner or name)
    if found and not owner and isinstance(found.node, Definition):
        return described(found.node, found.module, module, name)
    if found and (method := _method_of(found, module, owner or name, member if owner else "")):
        return method
    known = list(_function_names(module))
    raise NotFoundError(
        f"{relative(module.root, module.file)} has no function or object {name}."
        f"{did_you_mean(name, known)} It has {listing(known, 30)}."
    )


def _file_of(root: Path, place: str) -> Path:
    is_path = place.endswith(".py") or "/" in place or "\\" in place

    def file_below(folder: Path) -> Path | None:
        if not is_path:
            return find_module(place, [folder])
        return path if (path := inside(root, folder / place)).is_file() else None

    if file := file_below(root) or file_below(root / "src"):
        return inside(root, file)
    files = list(dict.fromkeys(filter(None, map(file_below, source_folders(root)))))
    if len(files) > 1:
        raise UsageError(
            f"{place} may be {listing((relative(root, file) for file in files), 5)}. Give the one you mean."
        )
    if not files:
        raise NotFoundError(
            f"There is no {place} in {root}, its src/ or its packages. "
            "Give the file's path from the project's root."
        )
    return inside(root, files[0])


def _methods(node: ast.ClassDef, module: Module, depth: int = 0) -> dict[str, _Method]:
    """By name, with those that it inherits from the project's classes."""
    methods: dict[str, _Method] = {}
    for base in reversed(node.bases):
        found = module.definition(ast.unparse(base))
        if found and isinstance(found.node, ast.ClassDef) and depth < 5:
            methods |= _methods(found.node, found.module, depth + 1)
    return methods | {line.name: _Method(line, module) for line in node.body if isinstance(line, Definition)}


def _function_names(module: Module) -> Iterator[str]:
    for statement in module.statements():
        if isinstance(statement, Definition):
            yield statement.name
        elif isinstance(statement, ast.ClassDef):
            public = (name for name in _methods(statement, module) if not name.startswith("_"))
            yield from (f"{statement.name}.{name}" for name in public)
        elif isinstance(getattr(statement, "value", None), ast.Call | ast.BinOp):
            yield from assigned_names(statement)


def _method_of(bound: Bound, named: Module, owner: str, name: str) -> Function | None:
    """`bound` is a class, or a call that makes an instance of one. With no `name`, its main method."""
    is_made = isinstance(bound.node, ast.Call)
    found = (
        bound.module.definition(ast.unparse(bound.node.func)) if isinstance(bound.node, ast.Call) else bound
    )
    if found is None or not isinstance(found.node, ast.ClassDef):
        return None
    methods = _methods(found.node, found.module)
    method = methods.get(name or _main_method(methods))
    if method is None:
        return None
    function = described(method.node, method.module, named, method.node.name)
    function.owner = owner
    decorators = set(map(last_name, method.node.decorator_list))
    if "staticmethod" not in decorators:
        function.parameters = function.parameters[1:]
    if not is_made and not decorators & {"staticmethod", "classmethod"}:
        function.instance = Instance(
            _constructor_arguments(found.node, found.module, methods),
            {name: isinstance(one.node, ast.AsyncFunctionDef) for name, one in methods.items()},
        )
    return function


def _main_method(methods: dict[str, _Method]) -> str:
    public = [name for name in methods if not name.startswith("_") and name not in _LIFECYCLE_METHODS]
    usual = [name for name in _MAIN_METHODS if name in methods]
    if "__call__" in usual or len(usual) == 1:
        return usual[0]
    return public[0] if len(public) == 1 else ""


def _constructor_arguments(node: ast.ClassDef, module: Module, methods: dict[str, _Method]) -> list[str]:
    if constructor := methods.get("__init__"):
        parameters = _parameters(constructor.node, constructor.module)[1:]
        return [parameter.name for parameter in parameters if parameter.default is None]
    if not read_type(node, module).flavour:
        return []
    bare = (line for line in node.body if isinstance(line, ast.AnnAssign) and line.value is None)
    return [ast.unparse(line.target) for line in bare]


def described(node: Definition, home: Module, named: Module, name: str) -> Function:
    """`home` defines the function; `named` is where the user imports it from."""
    return Function(
        file=named.file,
        module=named.name,
        name=name,
        parameters=_parameters(node, home),
        returns=returned_type(node, home),
        is_async=isinstance(node, ast.AsyncFunctionDef),
        is_generator=any(isinstance(part, ast.Yield | ast.YieldFrom) for part in own_nodes(node)),
        summary=(ast.get_docstring(node) or "").partition("\n")[0],
    )


def _parameters(node: Definition, module: Module) -> list[Parameter]:
    arguments = node.args
    positional = [*arguments.posonlyargs, *arguments.args]
    defaults = [
        *[None] * (len(positional) - len(arguments.defaults)),
        *arguments.defaults,
        *arguments.kw_defaults,
    ]
    return [
        Parameter(
            one.arg,
            read_type(one.annotation, module),
            one in arguments.posonlyargs,
            ast.unparse(default) if default else None,
        )
        for one, default in zip([*positional, *arguments.kwonlyargs], defaults, strict=True)
    ]


def wanted_inputs(function: Function | None) -> dict[str, Type]:
    """The function's required parameters, or the fields of its one parameter if that is a record."""
    required = function.required if function else []
    if len(required) == 1 and required[0].type.kind == "record":
        return required[0].type.fields
    return {parameter.name: parameter.type for parameter in required}
