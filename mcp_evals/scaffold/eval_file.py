"""The text of an eval for a function."""

import os
from pathlib import Path

from mcp_evals.core.calling import TASK_ARGUMENTS
from mcp_evals.core.errors import UsageError
from mcp_evals.scaffold.annotations import Type
from mcp_evals.scaffold.data_files import Mapping, wanted_inputs
from mcp_evals.scaffold.functions import Function
from mcp_evals.scaffold.kinds import SCORINGS, Scoring
from mcp_evals.scaffold.source import Source, bracketed, indented, literal

_PURPOSES = {
    "happy path": "A typical input.",
    "adversarial": "One made to mislead: a trap, a typo, an injected instruction.",
    "boundary": "An extreme: empty, very long, or between two answers.",
    "negative": "One that is out of scope, and should be refused or find nothing.",
}


def eval_text(
    name: str, kind: str, function: Function | None, data: Mapping | None, file: Path, root: Path
) -> tuple[str, Scoring]:
    about = function.summary.replace("\\", "/").replace('"', "'")[:88].strip() if function else ""
    source = Source(
        f"Evals for {function.title if function else name}." + (f"\n\n{about}\n" if about else "")
    )
    source.ours.add("scorers")
    returns = function.returns if function else Type()
    if data:
        source.constants.append(_dataset(source, data, file, root))
    task = _task(source, function, data)
    scoring = SCORINGS[kind](source, returns, data)
    labels = (returns.item or returns).labels if kind == "classification" else []
    arguments = [
        literal(name),
        "data=DATA" if data else _cases(source, function, scoring, labels, several=returns.kind == "list"),
        f"task={task}",
        bracketed(
            "scorers=[", scoring.scorers, "]", 5, spread=any(item.startswith("#") for item in scoring.scorers)
        ),
        *(['metadata={"labels": LABELS}'] if labels else []),
    ]
    return source.text(bracketed("Eval(", arguments, ")", spread=True)), scoring


def _dataset(source: Source, data: Mapping, file: Path, root: Path) -> str:
    source.ours.add("Dataset")
    path = Path(os.path.relpath(data.path, file.parent)) if data.path.is_relative_to(root) else data.path
    named = {"input": data.inputs.get("") or list(data.inputs.values()), "expected": data.expected}
    arguments = [
        f"{role}={literal(value)}"
        if isinstance(value, str)
        else bracketed(f"{role}=[", list(map(literal, value)), "]", 5)
        for role, value in named.items()
        if value
    ]
    return bracketed("DATA = Dataset.from_file(", [literal(path.as_posix()), *arguments], ")", spread=True)


def _cases(
    source: Source, function: Function | None, scoring: Scoring, labels: list[object], *, several: bool
) -> str:
    source.ours |= {"Case", "TODO"}
    names = wanted_inputs(function)
    is_dict = len(names) > 1 or bool(function and function.required[0].type.kind == "record")
    blank = bracketed("{", [f"{literal(name)}: TODO" for name in names], "}", 19) if is_dict else "TODO"

    def case(expected: str, purpose: str) -> str:
        return bracketed(
            "Case(",
            [f"input={blank}", f"expected={expected}", f'metadata={{"purpose": "{purpose}"}}'],
            ")",
            9,
        )

    items = [
        line for purpose, hint in _PURPOSES.items() for line in (f"# {hint}", case(scoring.blank, purpose))
    ]
    items += ["# An input for each label."] * bool(labels) + [
        case(f"[{literal(label)}]" if several else literal(label), "label") for label in labels
    ]
    return bracketed("data=[", items, "]", spread=True)


def _task(source: Source, function: Function | None, data: Mapping | None) -> str:
    """The function itself where it can be the task, else an adapter."""
    if function is None:
        source.functions.append(
            'def task(given):\n    raise NotImplementedError("Call the code under test here.")'
        )
        return "task"
    if not function.parameters:
        raise UsageError(
            f"{function.title} has no named parameter to take a case's input. Name a function that has one."
        )
    callee = source.imported(function.module, function.owner or function.name)
    if function.constructor:
        source.ours.add("TODO")
    if function.owner:
        instance = (
            f"({', '.join(f'{name}=TODO' for name in function.constructor)})"
            if function.needs_instance
            else ""
        )
        callee += instance + ("" if function.name == "__call__" else f".{function.name}")
    arguments = _arguments(source, function, data)
    first, *others = function.parameters
    # The engine fills in parameters of these names, which would override the function's own defaults.
    plain = arguments in (["given"], [f"{first.name}=given"]) and not any(
        other.name in TASK_ARGUMENTS for other in others
    )
    if plain and not function.needs_instance:
        return callee
    if function.is_async and function.is_generator:
        body = bracketed(f"async for chunk in {callee}(", arguments, "):", 4) + "\n    yield chunk"
    else:
        body = bracketed(f"return {'await ' * function.is_async}{callee}(", arguments, ")", 4)
    source.functions.append(f"{'async ' * function.is_async}def task(given):\n{indented(body)}")
    return "task"


def _arguments(source: Source, function: Function, data: Mapping | None) -> list[str]:
    required, columns = function.required, data.inputs if data else {}
    from_text = bool(data and data.path.suffix.lower() in (".csv", ".tsv"))
    found = []
    for parameter in required:
        kind = parameter.type
        value = (
            "given"
            if len(required) == 1
            else f"given[{literal(columns.get(parameter.name, parameter.name))}]"
        )
        if (
            kind.kind == "record"
            and len(required) == 1
            and columns
            and ("" not in columns or not isinstance(data and data.rows[0].get(columns[""]), dict))
        ):
            cells = {name: f"given[{literal(column)}]" for name, column in columns.items() if name} or {
                kind.fields[0]: "given"
            }
            value = bracketed(
                f"{source.imported(kind.module, kind.name)}(",
                [f"{name}={cell}" for name, cell in cells.items()],
                ")",
                9 + len(parameter.name),
            )
        elif kind.flavour in ("model", "dataclass", "enum"):
            value = (
                f"{source.imported(kind.module, kind.name)}({'' if kind.flavour == 'enum' else '**'}{value})"
            )
        elif from_text and kind.kind in ("int", "float", "bool"):
            value = (
                f'{value}.lower() in ("true", "yes", "1")' if kind.kind == "bool" else f"{kind.kind}({value})"
            )
        found.append(value if parameter.positional_only else f"{parameter.name}={value}")
    return found
