"""Which parts of a function's result are to be scored, such as the answer and the sources of a RAG bot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mcp_evals.datasets.columns import fold
from mcp_evals.scaffold.annotations import Type
from mcp_evals.scaffold.source import literal

ANSWER_NAMES = ("answer", "response", "reply", "text", "content", "output", "message", "completion", "result")
LABEL_NAMES = ("label", "category", "intent", "class", "sentiment", "prediction")
SOURCE_NAMES = (
    *("sources", "citations", "documents", "docs", "contexts", "chunks", "passages"),
    *("source_ids", "doc_ids", "document_ids", "relevant", "relevant_ids", "relevant_docs"),
    *("expected_sources", "source", "source_id", "doc_id"),
)


@dataclass
class Part:
    """What a scorer looks at: the whole output, or one field of it."""

    type: Type
    field: str = ""
    # How a scorer's own code reaches it.
    expression: str = "output"

    def options(self, *others: str) -> str:
        """The arguments of a ready scorer, with `on=` if it is needed."""
        return ", ".join([*others, f"on={literal(self.field)}"] if self.field else others)


def part_of(whole: Type, field: str) -> Part:
    """That field of the output."""
    if whole.kind == "tuple":
        expression = f"output{field}"
    elif whole.kind == "dict" or whole.flavour == "typeddict":
        expression = f"output[{literal(field)}]"
    else:
        expression = f"output.{field}"
    return Part(whole.fields[field], field, expression)


def named(keys: Sequence[str], *names: str) -> str | None:
    """The column or field that has the earliest of these names."""
    return next((key for name in names for key in keys if fold(key) == fold(name)), None)


def answer_field(whole: Type) -> str | None:
    """The field that holds the answer in words, if the result has one."""
    texts = [name for name, kind in whole.fields.items() if kind.kind in ("str", "unknown")]
    if whole.kind == "tuple":
        return texts[0] if texts else None
    return named(texts, *ANSWER_NAMES)


def sources_field(whole: Type) -> str | None:
    """The field that lists what an answer was drawn from."""
    lists = [name for name, kind in whole.fields.items() if kind.kind == "list"]
    unknown = [name for name, kind in whole.fields.items() if kind.kind == "unknown"]
    if whole.kind == "tuple":
        return next(iter([*lists, *unknown[1:]]), None)
    return named([*lists, *unknown], *SOURCE_NAMES)


def field_for(whole: Type, column: str, example: Any, *, holds_labels: bool) -> str | None:
    """The field that a column of right answers is about. None if that is for the user to decide."""
    if same_name := named(list(whole.fields), column, column.lower().removeprefix("expected")):
        return same_name
    labelled = [
        name for name, kind in whole.fields.items() if str(example) in map(str, [*kind.labels, kind.seen])
    ]
    if len(labelled) == 1:
        return labelled[0]
    label = named(list(whole.fields), *LABEL_NAMES)
    if fold(column) in map(fold, SOURCE_NAMES):
        likely = [sources_field(whole)]
    elif holds_labels:
        likely = [label, answer_field(whole)]
    else:
        likely = [answer_field(whole), label]
    if found := next(filter(None, likely), None):
        return found
    right = str(example).casefold()
    if len(holding := [name for name, kind in whole.fields.items() if right in kind.seen.casefold()]) == 1:
        return holding[0]
    alike = [name for name, kind in whole.fields.items() if kind.kind in _kinds_like(example)]
    return alike[0] if len(alike) == 1 else None


def _kinds_like(example: Any) -> tuple[str, ...]:
    if isinstance(example, list):
        return ("list", "unknown")
    if str(example).lstrip("-").replace(".", "", 1).isdigit():
        return ("int", "float", "str", "unknown")
    return ("str", "labels", "unknown")
