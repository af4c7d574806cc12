"""What an annotation says about a value, read from source."""

import ast
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from mcp_evals.scaffold.modules import Module

Kind = Literal[
    "unknown", "str", "int", "float", "bool", "labels", "list", "stream", "dict", "record", "tuple",
    "path", "bytes", "image", "open file",
]  # fmt: skip
FILE_KINDS = ("path", "bytes", "image", "open file")

_DEEPEST = 12
_WRAPPERS = {"Optional", "Union", "Annotated", "Awaitable", "Required", "NotRequired", "Final"}
_LISTS = {"list", "List", "Sequence", "set", "Set", "frozenset", "tuple", "Tuple", "Collection", "Iterable"}
_STREAMS = {
    "Iterator",
    "AsyncIterator",
    "AsyncIterable",
    "Generator",
    "AsyncGenerator",
    "Stream",
    "AsyncStream",
}
_SIMPLE: dict[str, Kind] = {
    "str": "str",
    "int": "int",
    "float": "float",
    "bytes": "bytes",
    "dict": "dict",
    "Dict": "dict",
    "Mapping": "dict",
}
# Unless the project has a class of the same name.
_FROM_LIBRARIES: dict[str, Kind] = {
    "Path": "path",
    "PurePath": "path",
    "PathLike": "path",
    "FilePath": "path",
    "File": "path",
    "Image": "image",
    "BinaryIO": "open file",
    "Decimal": "float",
}
_FLAVOURS = {
    "BaseModel": "model",
    "TypedDict": "typeddict",
    "dataclass": "dataclass",
    "NamedTuple": "dataclass",
    "define": "dataclass",
    "frozen": "dataclass",
}


@dataclass
class Type:
    """As much of a type as scaffolding needs."""

    kind: Kind = "unknown"
    labels: list[Any] = field(default_factory=list)
    item: "Type | None" = None
    # A tuple's are named by their place: "[0]", "[1]".
    fields: "dict[str, Type]" = field(default_factory=dict)
    # For a class of the project: its name, its module, and whether it is a model, dataclass, typeddict or
    # enum.
    name: str = ""
    module: str = ""
    flavour: str = ""
    # For a record's field.
    has_default: bool = False
    may_be_none: bool = False
    # The value that a probe saw, or each item of a list, as text.
    seen: list[str] = field(default_factory=list)

    @property
    def has_parts(self) -> bool:
        """Whether it holds several things, one of which a scorer may have to pick."""
        return self.kind in ("record", "dict", "tuple")


def last_name(node: ast.AST) -> str:
    """`Literal` for typing.Literal["a"], and `dataclass` for dataclasses.dataclass(frozen=True)."""
    while isinstance(node, ast.Subscript | ast.Call):
        node = node.value if isinstance(node, ast.Subscript) else node.func
    if isinstance(node, ast.Attribute):
        return node.attr
    return node.id if isinstance(node, ast.Name) else ""


def read_type(node: ast.AST | None, module: Module, depth: int = 0) -> Type:
    """The type that an annotation or a class stands for in that module."""
    if node is None or depth > _DEEPEST:
        return Type()
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        try:
            return read_type(ast.parse(node.value, mode="eval").body, module, depth + 1)
        except SyntaxError:
            return Type()
    if isinstance(node, ast.ClassDef):
        return _of_class(node, module, depth)
    if isinstance(node, ast.BinOp):
        return _either([node.left, node.right], module, depth)
    name, arguments = last_name(node), _arguments_of(node)
    if name == "Literal":
        constants = [item.value for item in arguments if isinstance(item, ast.Constant)]
        return Type("labels", [value for value in constants if value is not None])
    if name in _WRAPPERS:
        inner = _either(arguments if name == "Union" else arguments[:1], module, depth)
        return replace(inner, may_be_none=True) if name == "Optional" else inner
    if name in ("tuple", "Tuple") and len(arguments) > 1 and ast.unparse(arguments[-1]) != "...":
        places = {f"[{place}]": read_type(item, module, depth + 1) for place, item in enumerate(arguments)}
        return Type("tuple", fields=places)
    if name in _LISTS | _STREAMS:
        item = read_type(next(iter(arguments), None), module, depth + 1)
        return Type("list" if name in _LISTS else "stream", item=item)
    if name == "bool":
        return Type("bool", [True, False])
    if name in _SIMPLE:
        return Type(_SIMPLE[name])
    if isinstance(node, ast.Name | ast.Attribute) and (found := module.definition(ast.unparse(node))):
        return read_type(found.node, found.module, depth + 1)
    return Type(_FROM_LIBRARIES.get(name, "unknown"), name=name)


def _arguments_of(node: ast.AST) -> list[ast.expr]:
    if not isinstance(node, ast.Subscript):
        return []
    return node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]


def _either(options: list[ast.expr], module: Module, depth: int) -> Type:
    types = [read_type(option, module, depth + 1) for option in options if ast.unparse(option) != "None"]
    if len(types) == 1:
        return replace(types[0], may_be_none=True) if len(options) > 1 else types[0]
    if types and all(one.kind == "labels" for one in types):
        return Type("labels", [label for one in types for label in one.labels])
    return next((one for one in types if one.kind == "path"), Type())


def _of_class(node: ast.ClassDef, module: Module, depth: int) -> Type:
    bases = [last_name(base) for base in node.bases]
    parents = [read_type(base, module, depth + 1) for base in node.bases]
    if any(base.endswith("Enum") for base in bases) or any(parent.flavour == "enum" for parent in parents):
        return Type("labels", _enum_values(node), name=node.name, module=module.name, flavour="enum")
    fields = {name: kind for parent in parents for name, kind in parent.fields.items()}
    for line in node.body:
        if isinstance(line, ast.AnnAssign) and last_name(line.annotation) != "ClassVar":
            # Counted as several levels, so that a class which holds itself is not unfolded for long.
            declared = read_type(line.annotation, module, depth + 5)
            fields[ast.unparse(line.target)] = replace(declared, has_default=_is_default(line.value))
    flavours = [_FLAVOURS.get(name) for name in (*bases, *map(last_name, node.decorator_list))]
    flavour = next(filter(None, [*flavours, *(parent.flavour for parent in parents)]), "")
    public = {name: kind for name, kind in fields.items() if not name.startswith("_")}
    if not flavour:
        return Type(name=node.name, module=module.name)
    return Type("record", fields=public, name=node.name, module=module.name, flavour=flavour)


def _is_default(value: ast.expr | None) -> bool:
    """`Field(description=...)` describes a field, and gives it no default."""
    if not isinstance(value, ast.Call) or last_name(value) not in ("Field", "field"):
        return value is not None
    has_first = any(ast.unparse(argument) != "..." for argument in value.args)
    return has_first or any(keyword.arg in ("default", "default_factory") for keyword in value.keywords)


def _enum_values(node: ast.ClassDef) -> list[Any]:
    is_text = "StrEnum" in map(last_name, node.bases)
    values: list[Any] = []
    for line in node.body:
        if not isinstance(line, ast.Assign) or (name := last_name(line.targets[0])).startswith("_"):
            continue
        if isinstance(line.value, ast.Constant):
            values.append(line.value.value)
        else:
            # What auto() gives.
            values.append(name.lower() if is_text else len(values) + 1)
    return values
