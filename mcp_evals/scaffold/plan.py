"""Decides what kind of eval suits the code under test and its data."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mcp_evals.scaffold import answers, parts
from mcp_evals.scaffold.annotations import Type
from mcp_evals.scaffold.data_files import Data, are_labels, spelled_in
from mcp_evals.scaffold.functions import Function
from mcp_evals.scaffold.parts import Part, part_of
from mcp_evals.scaffold.services import Service
from mcp_evals.support.phrases import holds_among_words

_HOLDOUT_FROM_CASES = 200
# An output with this many more words than any right answer is prose.
_WORDS_AROUND = 3
_CLASSIFIES = re.compile(r"classif|label|intent|categor|triage|sentiment|route|detect", re.I)
_RETRIEVES = re.compile(r"search|retriev|find|lookup|rank|query|recommend|top", re.I)
_CALLS_TOOLS = re.compile(r"tool|function.?call", re.I)
_CONVERSES = re.compile(r"^a?(?:send|chat|say)(?:_message)?$")


@dataclass
class EvalPlan:
    """All that is known of the eval to write."""

    function: Function | None = None
    service: Service | None = None
    data: Data | None = None
    kind: str = ""
    # What the scorers look at.
    scored: Part = field(default_factory=lambda: Part(Type()))
    # The result has several parts, and nothing says which of them the right answers are about.
    part_is_undecided: bool = False
    # Each input is the user's turns, for a function that takes one message at a time.
    converses: bool = False
    # What a probe saw the task return.
    seen: Type | None = None
    # The project calls a model, so a result of unknown type is likely to be prose.
    uses_models: bool = False
    # The folder that the cases are written from.
    documents: Path | None = None

    @property
    def returns(self) -> Type:
        """What the task gives."""
        if self.seen:
            return self.seen
        if self.service is None:
            return self.function.returns if self.function else Type()
        handler = self.service.handler
        if handler is None or not handler.returns.has_parts:
            return Type("str")
        if self.service.output:
            return handler.returns.fields.get(self.service.output, Type("str"))
        # It arrives as JSON.
        return Type("dict", fields=handler.returns.fields)

    @property
    def holds_out(self) -> bool:
        """Whether there are enough scored cases to spare some for confirming a gain."""
        return self.data is not None and self.data.size >= _HOLDOUT_FROM_CASES and self.kind != "open"

    def expectations(self) -> list[Any]:
        """The data's first right answers, for the part that is scored."""
        return self.data.expectations(self.scored.field) if self.data else []


def decided(plan: EvalPlan) -> EvalPlan:
    """The plan with its scored part filled in, and its kind unless the user chose one."""
    plan = replace(plan, scored=Part(plan.returns), converses=_converses(plan))
    if plan.converses:
        plan.scored = Part(Type("str"), "final_text", "output.final_text")
    elif plan.returns.has_parts and plan.kind not in ("structured", "tool-use", "open"):
        _choose_part(plan)
    elif key := _state_key(plan):
        plan.scored = part_of(Type("dict", fields={key: Type("str")}), key)
    plan.kind = plan.kind or _kind_of(plan)
    return plan


def _state_key(plan: EvalPlan) -> str | None:
    """The key of a graph's state that the right answers' column is named after, unless that is its answer."""
    if not (plan.function and plan.data and isinstance(plan.data.expected, str)):
        return None
    texts = [name for name, kind in plan.function.state.items() if kind.kind in ("str", "labels")]
    key = parts.named(texts, plan.data.expected, plan.data.expected.lower().removeprefix("expected"))
    return None if key in parts.ANSWER_NAMES else key


def takes_one_message(function: Function) -> bool:
    """Whether it can be given a turn of a conversation, with at most the history beside it."""
    required = [parameter for parameter in function.required if parameter.name != "history"]
    return len(required) == 1 and required[0].type.kind in ("str", "unknown")


def _converses(plan: EvalPlan) -> bool:
    function, data = plan.function, plan.data
    if plan.kind == "conversation":
        return True
    if function is None or function.send or not takes_one_message(function):
        return False
    if data is None:
        return not plan.kind and function.instance is not None and bool(_CONVERSES.match(function.name))
    inputs = [spelled_in(value) for value in data.values(data.inputs.get("", ""))]
    first = function.required[0]
    # With no annotation, a parameter such as `messages` or `tokens` may want the whole list.
    may_take_list = first.type.kind == "unknown" and first.name.endswith("s")
    return bool(inputs) and not may_take_list and not data.files and all(map(_are_turns, inputs))


def _are_turns(value: Any) -> bool:
    """A list of texts, or of messages that are all the user's."""
    return isinstance(value, list) and all(
        isinstance(turn, str) or (isinstance(turn, dict) and turn.get("role") == "user") for turn in value
    )


def _choose_part(plan: EvalPlan) -> None:
    returns, data = plan.returns, plan.data
    answer = parts.answer_field(returns)
    if data is None or data.expected is None:
        if answer and (plan.documents or parts.sources_field(returns)):
            plan.scored = part_of(returns, answer)
        return
    examples = [spelled_in(value) for value in data.expectations()]
    if isinstance(data.expected, dict) or not examples or isinstance(examples[0], dict):
        names = set(examples[0]) if examples else set(data.expected)
        if answer and answer in names and names <= {answer, parts.sources_field(returns)}:
            plan.scored = part_of(returns, answer)
        else:
            plan.scored = parts.without_error(returns)
        return
    if expects_tool_calls(plan) or (returns.kind == "tuple" and isinstance(examples[0], list)):
        plan.scored = parts.without_error(returns)
        return
    if chosen := parts.field_for(returns, data.expected, examples[0], holds_labels=are_labels(examples)):
        plan.scored = part_of(returns, chosen)
    else:
        plan.scored, plan.part_is_undecided = Part(Type("str")), bool(returns.fields or plan.service)


def expects_tool_calls(plan: EvalPlan) -> bool:
    """Whether the data's right answers are tool calls."""
    return plan.data is not None and answers.are_calls(plan.data)


def _probe_saw_prose(plan: EvalPlan) -> bool:
    """Whether the output was no right answer by itself, but words that hold one, or too many to be one."""
    seen, cells = plan.scored.type.seen, [spelled_in(value) for value in plan.expectations()]
    rights = [str(one) for cell in cells for one in (cell if isinstance(cell, list) else [cell])]
    if plan.scored.type.kind not in ("str", "list") or any(isinstance(cell, dict) for cell in cells):
        return False
    if not seen or not rights or set(seen) & set(rights):
        return False
    longest = max(len(right.split()) for right in rights)
    is_longer = all(len(text.split()) >= longest + _WORDS_AROUND for text in seen)
    return is_longer or any(holds_among_words(text, right) for text in seen for right in rights)


def _kind_of(plan: EvalPlan) -> str:
    function, scored, data = plan.function, plan.scored.type, plan.data
    expectations = plan.expectations()
    if function is None and plan.service is None:
        return "classification" if are_labels(expectations) else "minimal"
    if plan.service and plan.service.is_scored_by_calls(expectations) and (data is None or data.expected):
        return "tool-use"
    name = function.name if function else ""
    about = f"{name} {function.summary}" if function else ""
    gives_words = scored.kind in ("str", "unknown", "stream")
    if data and data.expected is None and gives_words and not _CLASSIFIES.search(about):
        return "open"
    if plan.converses:
        return "conversation"
    if expects_tool_calls(plan):
        return "tool-use"
    if function and not plan.seen and (function.is_generator or scored.kind == "stream"):
        return "streaming"
    if scored.labels:
        return "classification"
    if _probe_saw_prose(plan) or (data and gives_words and answers.are_in_words(data)):
        return "text"
    if plan.scored.field and plan.scored.field == parts.answer_field(plan.returns):
        return "text"
    is_object = function is not None and bool(function.task or function.send)
    names_calls = not is_object and _CALLS_TOOLS.search(f"{about} {(scored.item or scored).name}")
    has_call_fields = {"name", "arguments"} <= set((scored.item or scored).fields)
    if (is_object or scored.kind not in ("str", "int", "float")) and (names_calls or has_call_fields):
        return "tool-use"
    expects_records = bool(expectations) and all(isinstance(value, dict) for value in expectations)
    if scored.kind in ("record", "dict") or (expects_records and (plan.service or scored.kind == "unknown")):
        return "structured"
    if scored.kind == "list":
        return "classification" if scored.item and scored.item.labels else "retrieval"
    is_label = plan.scored.field.lower().split(".")[-1] in parts.LABEL_NAMES
    # A name is the weakest sign. Right answers that never recur outrank it, unless the probe got one.
    rights = set(map(str, expectations))
    all_differ = len(rights) == len(expectations) > (1 if is_object else 2)
    is_named_so = _CLASSIFIES.search(about) and (not all_differ or rights.intersection(scored.seen))
    if scored.kind != "tuple" and (are_labels(expectations) or is_label or is_named_so):
        return "classification"
    if scored.kind == "unknown" and not is_object and _RETRIEVES.search(name):
        return "retrieval"
    if scored.kind == "unknown" and (is_object or plan.uses_models):
        return "text"
    return "text" if scored.kind == "str" else "minimal"
