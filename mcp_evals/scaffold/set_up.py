"""Finds where a project gives DSPy its LM, if importing the target does not."""

import ast
import re
from contextlib import suppress
from typing import NamedTuple

from mcp_evals.scaffold.layout import application_sources
from mcp_evals.scaffold.modules import Bound, Module
from mcp_evals.scaffold.returned import Definition
from mcp_evals.support.errors import UsageError

_SETS_LM = re.compile(r"\b(?:configure|context)\([^)]*\blm ?=|\.set_lm\(")
# A function such as `main` may set the LM too, and then do much more.
_ONLY_SETS_UP = re.compile(r"_?(?:init|set_?up|config)")


class SetUp(NamedTuple):
    """A function that configures DSPy. With no name, it is the module's own code."""

    module: str
    name: str
    can_be_called: bool


def dspy_set_up(target: Bound) -> SetUp | None:
    """None if the target does not use DSPy, or if it, its module or one that this imports sets the LM."""
    if not re.search(r"\b(?:import|from) dspy\b", ast.unparse(target.module.tree)):
        return None
    top = [one for one in target.module.statements() if not isinstance(one, Definition)]
    runs = "\n".join(map(ast.unparse, [target.node, *top]))
    if _SETS_LM.search(runs):
        return None
    found = []
    for file in (file for file, text in application_sources(target.module.root) if _SETS_LM.search(text)):
        with suppress(UsageError):
            module = Module.read(target.module.root, file)
            for node in (one for one in module.statements() if _SETS_LM.search(ast.unparse(one))):
                name = getattr(node, "name", "")
                if re.search(rf"\b{name}\(" if name else rf"\b{re.escape(file.stem)}\b", runs):
                    return None
                found.append(SetUp(module.name, name, _needs_nothing(node)))
    return max(found, key=lambda one: one.can_be_called, default=None)


def configures_dspy(target: Bound) -> bool:
    """Whether the target's module does so inside a function, which DSPy lets only one thread do."""
    functions = (one for one in target.module.statements() if isinstance(one, Definition | ast.ClassDef))
    configuring = [
        one.name for one in functions if re.search(r"dspy\.(settings\.)?configure\(", ast.unparse(one))
    ]
    return any(re.search(rf"\b{name}\b", ast.unparse(target.node)) for name in configuring)


def _needs_nothing(node: ast.stmt) -> bool:
    if not isinstance(node, ast.FunctionDef) or not _ONLY_SETS_UP.match(node.name):
        return False
    return len(node.args.defaults) == len(node.args.posonlyargs + node.args.args) and all(
        node.args.kw_defaults
    )
