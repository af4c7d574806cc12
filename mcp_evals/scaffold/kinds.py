"""The kinds of eval: which suits a function, and which scorers each gets."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median

from mcp_evals.core.text import as_text
from mcp_evals.scaffold.annotations import Type
from mcp_evals.scaffold.data_files import Mapping
from mcp_evals.scaffold.functions import Function
from mcp_evals.scaffold.source import Source, bracketed, literal

_CLASSIFIES = re.compile(r"classif|label|intent|categor|triage|sentiment|route|detect", re.I)
_RETRIEVES = re.compile(r"search|retriev|find|lookup|rank|query|recommend|top", re.I)
_CALLS_TOOLS = re.compile(r"tool|function.?call", re.I)


@dataclass
class Scoring:
    scorers: list[str]
    # What a case's `expected` should hold, in words, and as a blank to fill in.
    expected: str
    blank: str = "TODO"


def pick_kind(function: Function | None, data: Mapping | None) -> str:
    if function is None:
        return "classification" if data and data.holds_labels else "minimal"
    returns, about = function.returns, f"{function.name} {function.summary}"
    if function.is_generator or returns.kind == "stream":
        return "streaming"
    if returns.labels:
        return "classification"
    record = (returns.item or returns).fields
    if returns.kind not in ("str", "int", "float") and (
        _CALLS_TOOLS.search(f"{about} {function.returns_text}") or {"name", "arguments"} <= set(record)
    ):
        return "tool-use"
    if returns.kind in ("record", "dict"):
        return "structured"
    if returns.kind == "list":
        return "classification" if returns.item and returns.item.labels else "retrieval"
    if (data and data.holds_labels) or _CLASSIFIES.search(about):
        return "classification"
    return (
        "text"
        if returns.kind == "str"
        else "retrieval"
        if returns.kind == "unknown" and _RETRIEVES.search(function.name)
        else "minimal"
    )


def _own_scorer(source: Source, name: str, *body: str) -> str:
    source.ours.add("Score")
    source.functions.append("\n    ".join([f"def {name}(output) -> Score:", *body]))
    return name


def _answered(source: Source) -> str:
    return _own_scorer(
        source,
        "answered",
        'if output is None or output == "":',
        '    return Score(0, reason="the output is empty")',
        "return Score(1)",
    )


def _minimal(source: Source, returns: Type, data: Mapping | None) -> Scoring:
    if returns.kind in ("int", "float"):
        return Scoring(["scorers.numeric()", _answered(source)], "the right number")
    return Scoring(["scorers.exact_match()", _answered(source)], "exactly what the function should return")


def _classification(source: Source, returns: Type, data: Mapping | None) -> Scoring:
    several, one = returns.kind == "list", returns.item or returns
    match = "scorers.set_match()" if several else "scorers.exact_match()"
    if one.labels:
        source.constants.append(bracketed("LABELS = [", [literal(label) for label in one.labels], "]"))
    elif data and isinstance(data.expected, str) and not several:
        source.constants.append("LABELS = {str(case.expected) for case in DATA}")
    else:
        return Scoring([match, _answered(source)], "the right label")
    value = (
        'getattr(label, "value", label)' if one.flavour == "enum" else "label" if one.labels else "str(label)"
    )
    known = _own_scorer(
        source,
        "known_label",
        *(
            [f"for label in output:\n        if {value} not in LABELS:"]
            if several
            else [f"if {value.replace('label', 'output')} not in LABELS:"]
        ),
        f'{"    " * (1 + several)}return Score(0, reason=f"{{{"label" if several else "output"}!r}} is not '
        'one of the labels")',
        "return Score(1)",
    )
    return Scoring([match, known], "the list of right labels" if several else "the right label")


def _text(source: Source, returns: Type, data: Mapping | None) -> Scoring:
    references = (
        [as_text(value) for value in data.expectations if not isinstance(value, list)] if data else []
    )
    length = _own_scorer(
        source,
        "sensible_length",
        "words = len(str(output).split())",
        'return Score(0 < words <= 300, reason=f"{words} words")',
    )
    if references and all(re.fullmatch(r"(?s)(.*####)?\s*-?[\d,]*\.?\d+\s*", text) for text in references):
        return Scoring(["scorers.numeric()", length], "the right number")
    if references and median(map(len, references)) > 60:
        hint = "# To compare meaning and not wording, use scorers.factuality()."
        return Scoring([hint, "scorers.levenshtein(threshold=0.7)", length], "a reference answer")
    hint = '# With a judge_model in the settings: scorers.judge("The reply is polite.")'
    return Scoring(
        ["scorers.contains(ignore_case=True)", length, hint],
        "a phrase, or a list of phrases, that a right answer must hold",
    )


def _retrieval(source: Source, returns: Type, data: Mapping | None) -> Scoring:
    item = returns.item or Type()
    identifying = [name for name in item.fields if name == "id" or name.endswith("_id")] or item.fields
    name = "id" if item.kind == "dict" else next(iter(identifying), None)
    key = f", key={literal(name)}" if name else ""
    scorers = [f"scorers.recall_at_k(5{key})", f"scorers.precision_at_k(1{key})"]
    return Scoring(
        scorers, f"the {f'{name} of each item' if name else 'items'} that should be found", "[TODO]"
    )


def _structured(source: Source, returns: Type, data: Mapping | None) -> Scoring:
    if returns.flavour == "model":
        valid = f"scorers.valid_json({source.imported(returns.module, returns.name)})"
    else:
        valid = 'scorers.valid_json({"type": "object"})'
    blank = (
        bracketed("{", [f"{literal(name)}: TODO" for name in returns.fields], "}", 21)
        if returns.fields
        else "TODO"
    )
    return Scoring(
        ["scorers.field_match()", valid],
        "a dict of the fields to check; delete a field to leave it unchecked",
        blank,
    )


def _tool_use(source: Source, returns: Type, data: Mapping | None) -> Scoring:
    scorers = [
        'scorers.tool_calls(arguments="subset")',
        'scorers.tool_calls(arguments="ignore", name="tool_names")',
    ]
    return Scoring(
        scorers, "the calls that should be made, or [] for none", '[{"name": TODO, "arguments": TODO}]'
    )


def _streaming(source: Source, returns: Type, data: Mapping | None) -> Scoring:
    """Strings are joined before they are scored; of other chunks the last is."""
    chunk = returns.item or Type()
    return (_structured if chunk.kind in ("record", "dict") else _text)(source, chunk, data)


SCORINGS: dict[str, Callable[[Source, Type, Mapping | None], Scoring]] = {
    "minimal": _minimal,
    "classification": _classification,
    "text": _text,
    "retrieval": _retrieval,
    "structured": _structured,
    "tool-use": _tool_use,
    "streaming": _streaming,
}
