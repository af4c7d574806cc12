"""What a task returns, as its annotation and its body say, or as a probe saw it."""

import ast
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from mcp_evals.scaffold.annotations import Kind, Type, read_type
from mcp_evals.scaffold.modules import Module

Definition = ast.FunctionDef | ast.AsyncFunctionDef
_PLAIN_KINDS: dict[type, Kind] = {str: "str", int: "int", float: "float"}


def returned_type(node: Definition, module: Module) -> Type:
    """A bare `dict` gets the keys of the dicts that the function returns."""
    declared = read_type(node.returns, module)
    if node.returns is None or declared.kind == "dict":
        values = [part.value for part in own_nodes(node) if isinstance(part, ast.Return) and part.value]
        seen = [kind for value in values if (kind := type_of(value, module)).fields]
        if seen and node.returns is None:
            declared = seen[-1]
        if declared.kind == "dict":
            declared = replace(
                declared, fields={name: part for one in seen for name, part in one.fields.items()}
            )
    return declared


def own_nodes(node: ast.AST) -> Iterator[ast.AST]:
    """All that is inside a function, but not inside the functions and classes that it defines."""
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, Definition | ast.Lambda | ast.ClassDef):
            yield child
            yield from own_nodes(child)


def type_of(value: ast.expr, module: Module) -> Type:
    """As much of an expression's type as it shows by itself."""
    if isinstance(value, ast.Dict):
        pairs = zip(value.keys, value.values, strict=True)
        fields = {
            str(key.value): type_of(item, module) for key, item in pairs if isinstance(key, ast.Constant)
        }
        return Type("dict", fields=fields)
    if isinstance(value, ast.Tuple):
        return Type("tuple", fields={f"[{n}]": type_of(item, module) for n, item in enumerate(value.elts)})
    if isinstance(value, ast.List | ast.ListComp):
        return Type("list")
    if isinstance(value, ast.JoinedStr) or (isinstance(value, ast.Constant) and isinstance(value.value, str)):
        return Type("str")
    return read_type(value.func, module) if isinstance(value, ast.Call) else Type()


def seen_type(output: Any, layout: list[Any] | None, declared: Type) -> Type:
    """The type of a stored output. What fits it of `declared` is kept, since that may know the labels."""
    class_name, parts = layout[:2] if layout else ("", {})
    if declared.labels and output in declared.labels:
        return declared
    if isinstance(output, list) and class_name == "builtins:tuple":
        places = {
            f"[{n}]": seen_type(
                item, parts.get(str(n), parts.get("*")), declared.fields.get(f"[{n}]", Type())
            )
            for n, item in enumerate(output)
        }
        return Type("tuple", fields=places)
    if isinstance(output, list):
        item = declared.item or Type()
        texts = [one for one in output if isinstance(one, str)]
        return Type("list", item=seen_type(output[0], parts.get("*"), item) if output else item, seen=texts)
    if isinstance(output, dict):
        fields = {
            name: seen_type(part, parts.get(name), declared.fields.get(name, Type()))
            for name, part in output.items()
        }
        if declared.name and class_name.endswith(f":{declared.name}"):
            return replace(declared, fields=fields)
        return Type("dict" if class_name in ("", "builtins:dict") else "record", fields=fields)
    if isinstance(output, bool):
        return Type("bool", [True, False])
    if output is None:
        return replace(declared, may_be_none=True)
    return Type(_PLAIN_KINDS.get(type(output), "unknown"), seen=[str(output)])
