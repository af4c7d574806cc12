"""The scorers that each kind of eval gets."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from statistics import median

from mcp_evals import scorers as ready
from mcp_evals.core.scorer import Scorer
from mcp_evals.datasets.formats.known import BFCL
from mcp_evals.datasets.paths import spelled_in
from mcp_evals.scaffold import answers, parts
from mcp_evals.scaffold.annotations import Type
from mcp_evals.scaffold.data import Data
from mcp_evals.scaffold.parts import Part, part_of
from mcp_evals.scaffold.plan import EvalPlan, expects_tool_calls
from mcp_evals.scaffold.source import Source, bracketed, indented, literal
from mcp_evals.scaffold.task_text import fixture_name
from mcp_evals.support.errors import DataError
from mcp_evals.support.text import as_text, show

_NUMERIC_ANSWER = re.compile(r"(?s)(.*####)?\s*-?[\d,]*\.?\d+\s*")
# Otherwise "No" is found in "now", and "6" in "16".
_AMONG_WORDS = ("ignore_case=True", "whole_words=True")


@dataclass
class ScorerText:
    """The scoring part of an eval, as source."""

    scorers: list[str]
    # What a case's `expected` should hold, in words, and as a blank to fill in.
    expected: str
    blank: str = "TODO"
    metrics: list[str] = field(default_factory=list)
    to_do: list[str] = field(default_factory=list)


def _own_scorer(source: Source, name: str, *body: str, parameters: str = "output") -> str:
    source.ours.add("Score")
    source.functions.append(f"def {name}({parameters}) -> Score:\n" + indented("\n".join(body)))
    return name


def _answered(source: Source, part: Part) -> str:
    return _own_scorer(
        source,
        "answered",
        f'if {part.expression} is None or {part.expression} == "":',
        '    return Score(0, reason="the output is empty")',
        "return Score(1)",
    )


def _minimal(source: Source, plan: EvalPlan) -> ScorerText:
    part = plan.scored
    if part.type.kind in ("int", "float"):
        return ScorerText([f"scorers.numeric({part.options()})", _answered(source, part)], "the right number")
    return ScorerText(
        [f"scorers.exact_match({part.options()})", _answered(source, part)],
        "exactly what the function should return",
    )


def _classification(source: Source, plan: EvalPlan) -> ScorerText:
    part, data = plan.scored, plan.data
    several, label_type = part.type.kind == "list", part.type.item or part.type
    if several:
        scoring = ScorerText([f"scorers.set_match({part.options()})"], "the list of right labels")
    else:
        scoring = ScorerText([f"scorers.exact_match({part.options()})"], "the right label")
        scoring.metrics.append("metrics.f1(" + part.options('average="macro"') + ")")
    if label_type.labels:
        source.constants.append(bracketed("LABELS = [", list(map(literal, label_type.labels)), "]"))
    elif data and isinstance(data.expected, str) and not several:
        source.constants.append("LABELS = {str(case.expected) for case in DATA}")
    else:
        scoring.scorers.append(_answered(source, part))
        return scoring
    scoring.scorers.append(_known_label(source, part, label_type, several=several))
    return scoring


def _known_label(source: Source, part: Part, label_type: Type, *, several: bool) -> str:
    name = "label" if several or part.field else "output"
    if label_type.flavour == "enum":
        value = f'getattr({name}, "value", {name})'
    else:
        value = name if label_type.labels else f"str({name})"
    test = f'if {value} not in LABELS:\n    return Score(0, reason=f"{{{name}!r}} is not one of the labels")'
    if several:
        test = f"for label in {part.expression}:\n{indented(test)}"
    elif part.field:
        test = f"label = {part.expression}\n{test}"
    return _own_scorer(source, "known_label", test, "return Score(1)")


def _text(source: Source, plan: EvalPlan) -> ScorerText:
    scoring = _words(source, plan)
    sources = parts.sources_field(plan.returns)
    if plan.converses or not plan.scored.field or not sources:
        return scoring
    if plan.data is None or _expects_field(plan, sources):
        found = part_of(plan.returns, sources)
        scoring.scorers.insert(1, f"scorers.recall_at_k({found.options('5', *_item_key(found.type))})")
        scoring.expected = f"a dict of {scoring.expected}, and the sources that should be found"
        scoring.blank = f"{{{literal(plan.scored.field)}: TODO, {literal(sources)}: [TODO]}}"
    return scoring


def _expects_field(plan: EvalPlan, name: str) -> bool:
    data = plan.data
    if data is None:
        return False
    if isinstance(data.expected, dict):
        return name in data.expected
    return any(isinstance(value, dict) and name in value for value in data.expectations())


def _sensible_length(source: Source, part: Part) -> str:
    name = "text" if part.field else "output"
    return _own_scorer(
        source,
        "sensible_length",
        *([f"text = {part.expression}"] if part.field else []),
        f"words = 0 if {name} is None else len(str({name}).split())",
        'return Score(0 < words <= 300, reason=f"{words} words")',
    )


def _probe_found_reference(plan: EvalPlan) -> bool:
    first = as_text(plan.expectations()[0])
    return any(first in text and first != text for text in plan.scored.type.seen)


def _words(source: Source, plan: EvalPlan) -> ScorerText:
    part = plan.scored
    references = [as_text(value) for value in plan.expectations() if not isinstance(value, list)]
    if answers.need_exact_match(references):
        exact = f"scorers.exact_match({part.options('ignore_case=True', 'strip=True')})"
        return ScorerText([exact], "the right answer alone")
    if plan.data and answers.lists_alternatives(plan.data):
        any_of = f"scorers.contains({part.options(*_AMONG_WORDS, 'any_of=True')})"
        return ScorerText([any_of, _sensible_length(source, part)], "a list of right answers")
    length = _sensible_length(source, part)
    if references and all(map(_NUMERIC_ANSWER.fullmatch, references)):
        return ScorerText([f"scorers.numeric({part.options()})", length], "the right number")
    if references and median(map(len, references)) > 60 and not _probe_found_reference(plan):
        hint = "# To compare meaning and not wording, use scorers.factuality()."
        similar = f"scorers.levenshtein({part.options('threshold=0.7')})"
        return ScorerText([similar, length, hint], "a reference answer")
    hint = '# With a judge_model in the settings: scorers.judge("The reply is polite.")'
    return ScorerText(
        [f"scorers.contains({part.options(*_AMONG_WORDS)})", length, hint],
        "a phrase, or a list of phrases, that a right answer must hold",
    )


def _item_name(items: Type) -> str | None:
    """The field that identifies an item of a list."""
    item = items.item or Type()
    if item.kind == "dict":
        return "id"
    identifying = [name for name in item.fields if name == "id" or name.endswith("_id")]
    return next(iter(identifying or item.fields), None)


def _item_key(items: Type) -> list[str]:
    name = _item_name(items)
    return [f"key={literal(name)}"] if name else []


def _retrieval(source: Source, plan: EvalPlan) -> ScorerText:
    part = plan.scored
    name, key = _item_name(part.type), _item_key(part.type)
    return ScorerText(
        [
            f"scorers.recall_at_k({part.options('5', *key)})",
            f"scorers.precision_at_k({part.options('1', *key)})",
        ],
        f"the {name} of each item that should be found" if name else "the items that should be found",
        "[TODO]",
    )


def _structured(source: Source, plan: EvalPlan) -> ScorerText:
    part = plan.scored
    schema = '{"type": "object"}'
    if part.type.flavour == "model" and plan.service is None:
        schema = source.imported(part.type.module, part.type.name)
    blanks = [f"{literal(name)}: TODO" for name in part.type.fields]
    return ScorerText(
        [f"scorers.field_match({part.options()})", f"scorers.valid_json({part.options(schema)})"],
        "a dict of the fields to check; delete a field to leave it unchecked",
        bracketed("{", blanks, "}", 21) if blanks else "TODO",
    )


def _tool_use(source: Source, plan: EvalPlan) -> ScorerText:
    data = plan.data
    if data and data.format is BFCL and data.expected:
        _check_understood(ready.possible_calls(), data)
        return ScorerText(["scorers.possible_calls()"], "the calls that are allowed")
    texts = [value for value in map(spelled_in, plan.expectations()) if isinstance(value, str)]
    # In a column of the user's own, one word is a tool's name.
    in_words = [text for text in texts if " " in text or (data and data.format)]
    if data and in_words and any(map(answers.is_call, plan.expectations())):
        raise DataError(
            f"Some right answers in {data.path.name} are tool calls, and others are words, such as "
            f"{show(in_words[0])}. Name a column of calls with expected; in chat rows that is last_calls."
        )
    scorers = [
        'scorers.tool_calls(arguments="subset")',
        'scorers.tool_calls(arguments="ignore", name="tool_names")',
    ]
    return ScorerText(
        scorers, "the calls that should be made, or [] for none", '[{"name": TODO, "arguments": TODO}]'
    )


def _check_understood(scorer: Scorer, data: Data) -> None:
    if problem := next(filter(None, map(scorer.problem_with, data.expectations())), None):
        raise DataError(f"In {data.path.name}, {problem}")


def _streaming(source: Source, plan: EvalPlan) -> ScorerText:
    """Strings are joined before they are scored; of other chunks the last is."""
    chunk = plan.scored.type.item or Type()
    scoring_for = _structured if chunk.kind in ("record", "dict") else _words
    return scoring_for(source, replace(plan, scored=Part(chunk)))


def _conversation(source: Source, plan: EvalPlan) -> ScorerText:
    """An expected dict describes the agent's state at the end. Anything else is about what it said or did."""
    if expects_tool_calls(plan):
        return _tool_use(source, plan)
    expectations = plan.data.expectations() if plan.data else []
    names = {name for value in expectations if isinstance(value, dict) for name in value}
    if not names or "final_text" in names or plan.function is None or plan.function.instance is None:
        scoring = _words(source, plan)
        scoring.expected = scoring.expected.replace("a right answer", "the last reply")
        return scoring
    agent = fixture_name(plan.function)
    state = _own_scorer(
        source,
        "final_state",
        f"found = {{name: getattr({agent}, name) for name in expected}}",
        'return Score(found == expected, reason=f"expected {expected}, got {found}")',
        parameters=f"{agent}, expected",
    )
    return ScorerText([state, _answered(source, plan.scored)], "a dict of the agent's attributes at the end")


def _open(source: Source, plan: EvalPlan) -> ScorerText:
    return ScorerText([], "", blank="")


SCORINGS: dict[str, Callable[[Source, EvalPlan], ScorerText]] = {
    "minimal": _minimal,
    "classification": _classification,
    "text": _text,
    "retrieval": _retrieval,
    "structured": _structured,
    "tool-use": _tool_use,
    "streaming": _streaming,
    "conversation": _conversation,
    "open": _open,
}


def scoring_of(source: Source, plan: EvalPlan) -> ScorerText:
    """The scorers of the plan's kind, unless the data brings assertions of its own."""
    if not (plan.data and answers.are_assertions(plan.data)):
        return SCORINGS[plan.kind](source, plan)
    _check_understood(ready.assertions(), plan.data)
    answer = plan.scored.field or parts.answer_field(plan.returns)
    on = f"on={literal(answer)}" if answer else ""
    return ScorerText([f"scorers.assertions({on})"], "promptfoo's assertions")
