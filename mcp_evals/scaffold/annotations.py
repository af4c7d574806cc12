"""What an annotation says about a value, read from source."""

import ast
from dataclasses import dataclass, field
from typing import Any, Literal

from mcp_evals.scaffold.modules import Module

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
_DICTS = {"dict", "Dict", "Mapping"}


@dataclass
class Type:
    kind: Literal["unknown", "str", "int", "float", "bool", "labels", "list", "stream", "dict", "record"] = (
        "unknown"
    )
    labels: list[Any] = field(default_factory=list)
    item: "Type | None" = None
    fields: list[str] = field(default_factory=list)
    # For a class of the project: its name, its module, and whether it is a model, dataclass, typeddict or
    # enum.
    name: str = ""
    module: str = ""
    flavour: str = ""


def last_name(node: ast.AST) -> str:
    """`Literal` for typing.Literal["a"], and `dataclass` for dataclasses.dataclass(frozen=True)."""
    while isinstance(node, ast.Subscript | ast.Call):
        node = node.value if isinstance(node, ast.Subscript) else node.func
    return node.attr if isinstance(node, ast.Attribute) else node.id if isinstance(node, ast.Name) else ""


def read_type(node: ast.AST | None, module: Module, depth: int = 0) -> Type:
    if node is None or depth > 12:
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
    name = last_name(node)
    inner = node.slice if isinstance(node, ast.Subscript) else None
    arguments = [] if inner is None else inner.elts if isinstance(inner, ast.Tuple) else [inner]
    if name == "Literal":
        return Type(
            "labels",
            [item.value for item in arguments if isinstance(item, ast.Constant) and item.value is not None],
        )
    if name in _WRAPPERS:
        return _either(arguments if name == "Union" else arguments[:1], module, depth)
    if name in _LISTS | _STREAMS:
        return Type(
            "list" if name in _LISTS else "stream",
            item=read_type(next(iter(arguments), None), module, depth + 1),
        )
    if name in ("str", "int", "float", "bool") or name in _DICTS:
        kind: Any = "dict" if name in _DICTS else name
        return Type(kind, [True, False] if name == "bool" else [])
    found = module.definition(ast.unparse(node)) if isinstance(node, ast.Name | ast.Attribute) else None
    return read_type(found[1], found[0], depth + 1) if found else Type(name=name)


def _either(options: list[ast.expr], module: Module, depth: int) -> Type:
    types = [read_type(option, module, depth + 1) for option in options if ast.unparse(option) != "None"]
    if len(types) > 1 and all(one.kind == "labels" for one in types):
        return Type("labels", [label for one in types for label in one.labels])
    return types[0] if len(types) == 1 else Type()


def _of_class(node: ast.ClassDef, module: Module, depth: int) -> Type:
    bases = [last_name(base) for base in node.bases]
    parents = [read_type(base, module, depth + 1) for base in node.bases]
    if any(base.endswith("Enum") for base in bases) or any(parent.flavour == "enum" for parent in parents):
        members = [
            (line.targets[0].id, line.value)
            for line in node.body
            if isinstance(line, ast.Assign) and isinstance(line.targets[0], ast.Name)
        ]
        members = [member for member in members if not member[0].startswith("_")]
        labels = [
            value.value if isinstance(value, ast.Constant) else name.lower() if "StrEnum" in bases else number
            for number, (name, value) in enumerate(members, 1)
        ]
        return Type("labels", labels, name=node.name, module=module.name, flavour="enum")
    own = [
        line.target.id
        for line in node.body
        if isinstance(line, ast.AnnAssign)
        and isinstance(line.target, ast.Name)
        and last_name(line.annotation) != "ClassVar"
    ]
    fields = [
        name
        for name in dict.fromkeys([*(f for parent in parents for f in parent.fields), *own])
        if not name.startswith("_")
    ]
    marks = {"BaseModel": "model", "TypedDict": "typeddict", "dataclass": "dataclass"}
    flavours = [
        *(marks.get(name) for name in (*bases, *map(last_name, node.decorator_list))),
        *(parent.flavour for parent in parents),
    ]
    flavour = next(filter(None, flavours), "")
    return Type(
        "record" if flavour else "unknown", fields=fields, name=node.name, module=module.name, flavour=flavour
    )
