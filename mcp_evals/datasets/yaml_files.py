"""YAML."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TextIO

from mcp_evals.datasets.columns import DataRow
from mcp_evals.datasets.documents import records_in, too_deep
from mcp_evals.support import limits
from mcp_evals.support.delegation import delegated
from mcp_evals.support.errors import DataError
from mcp_evals.support.text import show

# About what a value takes in memory, however short it is.
_BYTES_FOR_A_VALUE = 32
_FENCED = re.compile(r"\s*+```\w*(\n.*\n)```\s*", re.DOTALL)
_NO_BREAK_SPACE_AFTER_KEY = re.compile(r"^([- \t]*+\w[\w-]*+:)\xa0", re.MULTILINE)
_TABS = re.compile(r"^\t+", re.MULTILINE)


def read(text: TextIO, file: str) -> Iterator[DataRow]:
    """The cases of a list, of an object that holds one, or of several documents."""
    return _records(text.read().lstrip("\ufeff").rstrip("\x1a\0"), file)


@delegated()
def _records(source: str, file: str) -> Iterator[DataRow]:
    import yaml

    try:
        try:
            documents = _documents(source, file)
        except yaml.YAMLError:
            documents = _documents(_tidied(source), file)
    except (yaml.YAMLError, ValueError) as problem:
        if isinstance(problem, DataError):
            raise
        mark = getattr(problem, "problem_mark", None)
        what = getattr(problem, "problem", None) or str(problem).partition("\n")[0]
        raise DataError(
            f"{file}:{mark.line + 1 if mark else 1} is not valid YAML ({what}). "
            "Indent with spaces, and quote text that holds a colon."
        ) from None
    except (LookupError, AttributeError, TypeError):
        raise DataError(
            f"{file} has a value that does not fit its tag, such as !!int. Remove the tag."
        ) from None
    if not documents:
        raise DataError(f"{file} is empty. It needs a list of cases, each starting with '- input:'.")
    if len(documents) == 1:
        yield from records_in(documents[0], file)
        return
    joined: list[Any] = []
    for document in documents:
        joined += document if isinstance(document, list) else [document]
    yield from records_in(joined, file)


def _documents(source: str, file: str) -> list[Any]:
    import yaml

    _check_structure(source, file)
    return [document for document in yaml.load_all(source, _loader()) if document is not None]


def _tidied(source: str) -> str:
    """Without what copying adds: a code fence, no-break spaces, and tabs if no line is indented otherwise."""
    source = fenced[1] if (fenced := _FENCED.fullmatch(source)) else source
    if "\n " not in source:
        source = _TABS.sub(lambda found: "  " * len(found[0]), source)
    return _NO_BREAK_SPACE_AFTER_KEY.sub(r"\1 ", source)


@dataclass
class _Node:
    """A value that is being measured."""

    line: int
    anchor: str | None = None
    is_mapping: bool = False
    # With each alias written out.
    size: int = _BYTES_FOR_A_VALUE
    children: int = 0
    keys: set[str] = field(default_factory=set)


def _check_structure(source: str, file: str) -> None:
    """Refuse what loading would choke on or silently drop: deep nesting, an alias bomb, a repeated key."""
    import yaml

    anchored_sizes: dict[str | None, int] = {}
    open_nodes: list[_Node] = []
    for event in yaml.parse(source, _loader()):
        line = event.start_mark.line + 1 if event.start_mark else 1
        if isinstance(event, yaml.CollectionStartEvent):
            open_nodes.append(_Node(line, event.anchor, isinstance(event, yaml.MappingStartEvent)))
            # The C loader would overflow its stack.
            if len(open_nodes) > limits.NESTING_DEPTH + 2:
                raise too_deep(f"{file}:{line}")
            continue
        if isinstance(event, yaml.CollectionEndEvent):
            node = open_nodes.pop()
        elif isinstance(event, yaml.AliasEvent):
            node = _Node(line, size=anchored_sizes.get(event.anchor, 0))
        elif isinstance(event, yaml.ScalarEvent):
            node = _Node(line, event.anchor, size=_BYTES_FOR_A_VALUE + len(event.value))
            if open_nodes:
                _note_key(open_nodes[-1], event.value, f"{file}:{line}")
        else:
            continue
        if node.size > limits.RECORD_BYTES and not _holds_the_cases(node, open_nodes):
            raise DataError(
                f"{file}:{node.line} is over {limits.RECORD_BYTES >> 20} MB with its aliases written out, "
                "which is the limit for one case. Use fewer aliases."
            )
        if node.anchor:
            anchored_sizes[node.anchor] = node.size
        if open_nodes:
            open_nodes[-1].size += node.size
            open_nodes[-1].children += 1


def _note_key(parent: _Node, text: str, where: str) -> None:
    if not parent.is_mapping or parent.children % 2 or text == "<<":
        return
    if text in parent.keys:
        raise DataError(f"{where} repeats the key {show(text)}. Start each case with '- ', or remove one.")
    parent.keys.add(text)


def _holds_the_cases(node: _Node, parents: list[_Node]) -> bool:
    """Only the document, or the list directly inside it, may be larger than one case."""
    if node.anchor or "input" in node.keys:
        return False
    return not parents or (len(parents) == 1 and parents[0].is_mapping and not node.is_mapping)


@cache
def _loader() -> Any:
    """Only what JSON would type is typed, so that no, 007, 1e5, 12:30 and dates stay text."""
    import yaml

    loader: Any = type(
        "Loader", (getattr(yaml, "CSafeLoader", yaml.SafeLoader),), {"yaml_implicit_resolvers": {}}
    )
    for tag, pattern in {
        "bool": "true|True|TRUE|false|False|FALSE",
        "null": "null|Null|NULL|~|",
        "int": "-?(?:0|[1-9][0-9]{0,3999})",
        "float": r"-?(?:0|[1-9][0-9]*)\.[0-9]+(?:[eE][-+][0-9]+)?",
        "merge": "<<",
    }.items():
        loader.add_implicit_resolver(f"tag:yaml.org,2002:{tag}", re.compile(f"(?:{pattern})$"), None)
    return loader
