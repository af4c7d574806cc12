"""Finds the function that a user names, and reads its signature."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from mcp_evals.core.errors import NotFoundError, UsageError
from mcp_evals.core.project import inside, relative
from mcp_evals.core.text import did_you_mean, listing
from mcp_evals.scaffold.annotations import Type, last_name, read_type
from mcp_evals.scaffold.modules import Module, find_module

Definition = ast.FunctionDef | ast.AsyncFunctionDef


@dataclass
class Parameter:
    name: str
    type: Type
    positional_only: bool
    # The default as source, if there is one.
    default: str | None


@dataclass
class Function:
    file: Path
    module: str
    name: str
    parameters: list[Parameter]
    returns: Type
    returns_text: str
    is_async: bool
    is_generator: bool
    summary: str
    # The class of a method. `needs_instance` tells an ordinary method from a static or class method.
    owner: str = ""
    needs_instance: bool = False
    constructor: list[str] = field(default_factory=list)

    @property
    def title(self) -> str:
        return f"{self.owner}.{self.name}" if self.owner else self.name

    @property
    def required(self) -> list[Parameter]:
        """The parameters that a case must supply."""
        return [parameter for parameter in self.parameters if parameter.default is None] or self.parameters[
            :1
        ]


def read_function(root: Path, reference: str) -> Function:
    # Only the last colon: the first may follow a drive letter.
    place, colon, name = reference.strip().rpartition(":")
    place = place.rstrip(":")
    if not colon or not place or not name or not all(part.isidentifier() for part in name.split(".")):
        raise UsageError(
            "Name a function as shop/support.py:classify, shop.support:classify or shop/bot.py:Bot.reply, "
            f"not {reference!r}."
        )
    module = Module.read(root, _file_of(root, place))
    if not all(part.isidentifier() for part in module.name.split(".")):
        raise UsageError(
            f"{module.file.name} cannot be imported under that name. "
            "Rename it with letters, digits and underscores."
        )
    owner, _, member = name.rpartition(".")
    found = module.definition(owner or name)
    if found and not owner and isinstance(found[1], Definition):
        return _described(found[1], found[0], module, name)
    if found and isinstance(found[1], ast.ClassDef):
        methods = dict(_methods(found[1], found[0]))
        if method := methods.get(member if owner else "__call__"):
            return _method(method, methods, found[1], found[0], module, owner or name)
    known = list(_function_names(module))
    raise NotFoundError(
        f"{relative(root, module.file)} has no function {name}.{did_you_mean(name, known)} It has "
        f"{listing(known, 30)}."
    )


def _file_of(root: Path, place: str) -> Path:
    if place.endswith(".py") or "/" in place or "\\" in place:
        file = next((path for path in (inside(root, place), root / "src" / place) if path.is_file()), None)
    else:
        file = find_module(place, [root, root / "src"])
    if file is None:
        raise NotFoundError(
            f"There is no {place} in {root} or its src/. Give the file's path from the project's root."
        )
    return inside(root, file)


def _methods(
    node: ast.ClassDef, module: Module, depth: int = 0
) -> Iterator[tuple[str, tuple[Definition, Module]]]:
    """Inherited ones first, so that a dict of them keeps the overrides."""
    for base in node.bases[::-1] if depth < 5 else ():
        if (found := module.definition(ast.unparse(base))) and isinstance(found[1], ast.ClassDef):
            yield from _methods(found[1], found[0], depth + 1)
    yield from ((line.name, (line, module)) for line in node.body if isinstance(line, Definition))


def _function_names(module: Module) -> Iterator[str]:
    for statement in module.statements():
        if isinstance(statement, Definition):
            yield statement.name
        elif isinstance(statement, ast.ClassDef):
            yield from (
                f"{statement.name}.{name}"
                for name, _ in _methods(statement, module)
                if not name.startswith("_")
            )


def _method(
    method: tuple[Definition, Module],
    methods: dict[str, tuple[Definition, Module]],
    node: ast.ClassDef,
    home: Module,
    named: Module,
    owner: str,
) -> Function:
    function = _described(*method, named, method[0].name)
    decorators = set(map(last_name, method[0].decorator_list))
    function.owner, function.needs_instance = owner, not decorators & {"staticmethod", "classmethod"}
    function.parameters = function.parameters["staticmethod" not in decorators :]
    if function.needs_instance and "__init__" in methods:
        function.constructor = [p.name for p in _parameters(*methods["__init__"])[1:] if p.default is None]
    elif function.needs_instance and read_type(node, home).flavour:
        bare = (line for line in node.body if isinstance(line, ast.AnnAssign) and line.value is None)
        function.constructor = [ast.unparse(line.target) for line in bare]
    return function


def _described(node: Definition, home: Module, named: Module, name: str) -> Function:
    """`home` defines the function; `named` is where the user imports it from."""
    return Function(
        file=named.file,
        module=named.name,
        name=name,
        parameters=_parameters(node, home),
        returns=read_type(node.returns, home),
        returns_text=ast.unparse(node.returns) if node.returns else "",
        is_async=isinstance(node, ast.AsyncFunctionDef),
        is_generator=_yields(node),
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


def _yields(node: ast.AST) -> bool:
    own = (
        child
        for child in ast.iter_child_nodes(node)
        if not isinstance(child, Definition | ast.Lambda | ast.ClassDef)
    )
    return any(isinstance(child, ast.Yield | ast.YieldFrom) or _yields(child) for child in own)
