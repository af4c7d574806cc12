"""The text of an eval."""

import os
from pathlib import Path
from typing import NamedTuple

from mcp_evals.scaffold.annotations import FILE_KINDS, Type
from mcp_evals.scaffold.data_files import Data
from mcp_evals.scaffold.documents import diagnostics_argument, scoring_from_documents
from mcp_evals.scaffold.functions import wanted_inputs
from mcp_evals.scaffold.kinds import ScorerText, scoring_of
from mcp_evals.scaffold.layout import django_settings
from mcp_evals.scaffold.plan import EvalPlan
from mcp_evals.scaffold.source import Source, bracketed, literal
from mcp_evals.scaffold.task_text import fixture_name, task_source

_PURPOSES = {
    "happy path": "A typical input.",
    "adversarial": "One made to mislead: a trap, a typo, an injected instruction.",
    "boundary": "An extreme: empty, very long, or between two answers.",
    "negative": "One that is out of scope, and should be refused or find nothing.",
}


class Written(NamedTuple):
    """An eval file's text, and how it scores."""

    text: str
    scoring: ScorerText


def eval_text(name: str, plan: EvalPlan, file: Path, root: Path) -> Written:
    """The eval that is to be saved as `file`."""
    source, function, data = Source(_docstring(name, plan)), plan.function, plan.data
    source.django = django_settings(root, function.file) if function else None
    if data:
        source.constants.append(_dataset(source, plan, data, file, root))
    if function and (set_up := function.set_up) and set_up.can_be_called:
        source.constants.append(f"{source.imported(set_up.module, set_up.name)}()")
    task = task_source(source, plan)
    scoring = (scoring_from_documents if plan.documents else scoring_of)(source, plan)
    scored = plan.scored.type
    labels = (scored.item or scored).labels if plan.kind == "classification" else []
    arguments = [literal(name), "data=DATA" if data else _cases(source, plan, scoring, labels)]
    if function and function.instance:
        arguments.append(f"fixtures=[{fixture_name(function)}]")
    elif function and function.dependencies:
        arguments.append("fixtures=[deps]")
    arguments.append(f"task={task}")
    if scoring.scorers:
        if any(item.startswith("scorers.") for item in scoring.scorers):
            source.ours.add("scorers")
        has_comment = any(item.startswith("#") for item in scoring.scorers)
        arguments.append(bracketed("scorers=[", scoring.scorers, "]", 5, spread=has_comment))
    else:
        arguments.append("# No scorers: a run collects the answers, and prefer judges two runs of them.")
    if plan.documents:
        arguments.append(diagnostics_argument(plan.documents, file, root))
    if scoring.metrics:
        source.ours.add("metrics")
        arguments.append(bracketed("metrics=[", scoring.metrics, "]", 5))
    if labels:
        arguments.append('metadata={"labels": LABELS}')
    if plan.holds_out:
        arguments.append("# These cases are run but not shown, to confirm that a gain is real.")
        arguments.append("holdout=0.25")
    if function and function.needs_one_thread:
        arguments += ["# The task configures DSPy, which only one thread may do.", "concurrency=1"]
    arguments.append("replay=True")
    return Written(source.text(bracketed("Eval(", arguments, ")", spread=True)), scoring)


def _docstring(name: str, plan: EvalPlan) -> str:
    subject = plan.function or plan.service
    title = _plain_line(subject.title)[:70] if subject else name
    about = _plain_line(plan.function.summary)[:88].strip() if plan.function else ""
    return f"Evals for {title}.\n\n{about}\n" if about else f"Evals for {title}."


def _plain_line(text: str) -> str:
    return " ".join(text.replace("\\", "/").replace('"', "'").split())


def _dataset(source: Source, plan: EvalPlan, data: Data, file: Path, root: Path) -> str:
    source.ours.add("Dataset")
    path = Path(os.path.relpath(data.path, file.parent)) if data.path.is_relative_to(root) else data.path
    arguments = [literal(path.as_posix())]
    if data.glob:
        arguments.append(f"glob={literal(data.glob)}")
    else:
        # Only a function gets an adapter. Any other input must have the keys that its task takes.
        has_adapter = plan.function and not (plan.function.task or plan.function.send)
        several = (
            list(data.inputs.values()) if has_adapter or not (plan.function or plan.service) else data.inputs
        )
        arguments.append(_columns("input", data.inputs.get("") or several))
    if data.expected:
        arguments.append(_columns("expected", data.expected))
    if data.id and data.id != "id":
        arguments.append(_columns("id", data.id))
    if data.files and not data.glob:
        arguments.append(_columns("files", data.files))
    method = "from_folder" if data.glob else "from_file"
    statement = bracketed(f"DATA = Dataset.{method}(", arguments, ")", spread=True)
    if data.repeats_ids:
        source.ours.add("Case")
        statement += (
            "\n# The column id repeats, so each case is known by its input."
            "\nDATA = DATA.map(lambda case: Case(case.input, case.expected, case.metadata))"
        )
    return statement


def _columns(role: str, columns: str | list[str] | dict[str, str]) -> str:
    if isinstance(columns, str):
        return f"{role}={literal(columns)}"
    if isinstance(columns, list) or list(columns) == list(columns.values()):
        return bracketed(f"{role}=[", list(map(literal, columns)), "]", 5)
    pairs = [f"{literal(key)}: {literal(column)}" for key, column in columns.items()]
    return bracketed(f"{role}={{", pairs, "}", 5)


def _cases(source: Source, plan: EvalPlan, scoring: ScorerText, labels: list[object]) -> str:
    source.ours |= {"Case", "TODO"}
    blank = _blank_input(source, plan)

    def case(expected: str, purpose: str) -> str:
        parts = [f"input={blank}", f"expected={expected}"] if expected else [f"input={blank}"]
        return bracketed("Case(", [*parts, f'metadata={{"purpose": "{purpose}"}}'], ")", 9)

    items = []
    for purpose, hint in _PURPOSES.items():
        items += [f"# {hint}", case(scoring.blank, purpose)]
    if labels:
        items.append("# An input for each label.")
    for label in labels:
        items.append(
            case(f"[{literal(label)}]" if plan.scored.type.kind == "list" else literal(label), "label")
        )
    return bracketed("data=[", items, "]", spread=True)


def _blank_input(source: Source, plan: EvalPlan) -> str:
    def blank(kind: Type) -> str:
        if kind.kind not in FILE_KINDS:
            return "TODO"
        source.ours.add("File")
        return "File(TODO)"

    if plan.converses:
        return "[TODO, TODO]"
    if plan.service:
        fields = wanted_inputs(plan.service.handler) if plan.service.body is None else {}
        inputs = {name: kind for name, kind in fields.items() if not kind.has_default} or fields
        is_dict = len(inputs) > 1
    else:
        inputs = wanted_inputs(plan.function)
        is_dict = len(inputs) > 1 or bool(
            plan.function and inputs and plan.function.required[0].type.kind == "record"
        )
    if is_dict:
        return bracketed("{", [f"{literal(name)}: {blank(kind)}" for name, kind in inputs.items()], "}", 19)
    return blank(next(iter(inputs.values()), Type()))
