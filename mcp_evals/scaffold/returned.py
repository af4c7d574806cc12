"""What a function returns, read from its annotation and, where that says too little, from its body."""

import ast
from collections.abc import Iterator
from dataclasses import replace

from mcp_evals.scaffold.annotations import Type, read_type
from mcp_evals.scaffold.modules import Module

Definition = ast.FunctionDef | ast.AsyncFunctionDef


def returned_type(node: Definition, module: Module) -> Type:
    """A bare `dict` gets the keys of the dicts that the function returns."""
    declared = read_type(node.returns, module)
    if node.returns is None or declared.kind == "dict":
        values = [part.value for part in own_nodes(node) if isinstance(part, ast.Return) and part.value]
        seen = [kind for value in values if (kind := _type_of(value, module)).fields]
        if seen and node.returns is None:
            declared = seen[-1]
        if declared.kind == "dict":
            declared = replace(
                declared, fields={name: part for one in seen for name, part in one.fields.items()}
            )
    # An instance of a plain class has parts too, although a case's dict cannot be turned into one.
    return replace(declared, kind="record") if declared.kind == "unknown" and declared.fields else declared


def own_nodes(node: ast.AST) -> Iterator[ast.AST]:
    """All that is inside a function, but not inside the functions and classes that it defines."""
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, Definition | ast.Lambda | ast.ClassDef):
            yield child
            yield from own_nodes(child)


def _type_of(value: ast.expr, module: Module) -> Type:
    if isinstance(value, ast.Dict):
        pairs = zip(value.keys, value.values, strict=True)
        fields = {
            str(key.value): _type_of(item, module) for key, item in pairs if isinstance(key, ast.Constant)
        }
        return Type("dict", fields=fields)
    if isinstance(value, ast.Tuple):
        return Type("tuple", fields={f"[{n}]": _type_of(item, module) for n, item in enumerate(value.elts)})
    if isinstance(value, ast.List | ast.ListComp):
        return Type("list")
    if isinstance(value, ast.JoinedStr) or (isinstance(value, ast.Constant) and isinstance(value.value, str)):
        return Type("str")
    return read_type(value.func, module) if isinstance(value, ast.Call) else Type()
