"""Which parts of a function's result are to be scored, such as the answer and the sources of a RAG bot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mcp_evals.datasets.columns import fold
from mcp_evals.scaffold.annotations import Type
from mcp_evals.scaffold.source import literal
from mcp_evals.support.phrases import holds_among_words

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


def all_parts(whole: Type, path: str = "", expression: str = "output") -> dict[str, Part]:
    """The output's fields and theirs in turn, the outermost first, by a path such as [0].label."""
    own = []
    for name, kind in whole.fields.items():
        if whole.kind == "tuple":
            own.append(Part(kind, path + name, expression + name))
        else:
            by_key = whole.kind == "dict" or whole.flavour == "typeddict"
            step = f"[{literal(name)}]" if by_key else f".{name}"
            own.append(Part(kind, f"{path}.{name}" if path else name, expression + step))
    inner = [part for one in own for part in all_parts(one.type, one.field, one.expression).values()]
    return {part.field: part for part in (*own, *inner)}


def part_of(whole: Type, field: str) -> Part:
    """That field of the output."""
    return all_parts(whole)[field]


def without_error(whole: Type) -> Part:
    """The first of a pair such as (result, error), whose second may be None. Any other output is whole."""
    others = list(whole.fields.values())[1:]
    is_pair = whole.kind == "tuple" and len(others) == 1 and others[0].may_be_none
    return part_of(whole, "[0]") if is_pair and others[0].kind in ("str", "unknown") else Part(whole)


def named(keys: Sequence[str], *names: str) -> str | None:
    """The column or field that has the earliest of these names."""
    return next((key for name in names for key in keys if fold(key) == fold(name)), None)


def answer_field(whole: Type) -> str | None:
    """The field that holds the answer in words, if the result has one."""
    texts = [name for name, kind in whole.fields.items() if kind.kind in ("str", "unknown")]
    if whole.kind == "tuple":
        return next((name for name in texts if name == "[0]" or not whole.fields[name].may_be_none), None)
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
    inside = without_error(whole).field
    types = {path: part.type for path, part in all_parts(whole).items() if path.startswith(inside)}
    leaves = {path: kind for path, kind in types.items() if not kind.fields}
    if same_name := _ending_in(list(types), column, column.lower().removeprefix("expected")):
        return same_name
    labelled = [path for path, kind in leaves.items() if str(example) in map(str, [*kind.labels, *kind.seen])]
    sources = sources_field(whole)
    if sources and fold(column) in map(fold, SOURCE_NAMES):
        return sources
    if len(labelled) == 1:
        return labelled[0]
    # Sources may hold the right answer though the application got it wrong.
    said = [path for path in leaves if not (sources and path.startswith(sources))]
    holding = [
        path for path in said if any(holds_among_words(one, str(example)) for one in leaves[path].seen)
    ]
    texts = [path for path in said if leaves[path].kind in ("str", "unknown")]
    label, answer = _ending_in(said, *LABEL_NAMES), _ending_in(texts, *ANSWER_NAMES)
    alike = [path for path, kind in leaves.items() if kind.kind in _kinds_like(example)]
    likely = [
        label if holds_labels else None,
        _ending_in(holding, *ANSWER_NAMES),
        answer,
        label,
        holding[0] if len(holding) == 1 else None,
        answer_field(whole),
        alike[0] if len(alike) == 1 else None,
    ]
    return next(filter(None, likely), None)


def _ending_in(paths: Sequence[str], *names: str) -> str | None:
    return next((path for name in names for path in paths if named([path, path.split(".")[-1]], name)), None)


def _kinds_like(example: Any) -> tuple[str, ...]:
    if isinstance(example, list):
        return ("list", "unknown")
    if str(example).lstrip("-").replace(".", "", 1).isdigit():
        return ("int", "float", "str", "unknown")
    return ("str", "labels", "unknown")
