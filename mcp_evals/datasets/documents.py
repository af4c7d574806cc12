"""JSON, JSON Lines and YAML."""

import json
import re
from collections.abc import Iterator
from functools import cache
from typing import Any, TextIO

from mcp_evals.core import limits
from mcp_evals.core.errors import DataError
from mcp_evals.core.text import listing, show
from mcp_evals.datasets.columns import Record, fold

_decode = json.JSONDecoder().decode
_PADDING = " \t\n\xa0\ufeff\x1a\0"


def bounded_lines(text: TextIO, file: str) -> Iterator[str]:
    number = 0
    while line := text.readline(limits.RECORD_BYTES + 1):
        number += 1
        if len(line) > limits.RECORD_BYTES:
            raise DataError(
                f"{file}:{number} is over {limits.RECORD_BYTES >> 20} MB, the limit for one case. "
                "Store a path in its place."
            )
        yield line.rstrip("\x1a") if line[-1] == "\x1a" else line


def json_lines(text: TextIO, file: str) -> Iterator[Record]:
    first = True
    for number, line in enumerate(bounded_lines(text, file), 1):
        if not (line := line.strip(_PADDING)):
            continue
        if first and (line[0] == "[" or line == "{"):
            text.seek(0)
            yield from json_items(text, file, whole=True)
            return
        first = False
        try:
            value = _decode(line)
        except (ValueError, RecursionError) as problem:
            raise _bad_json(file, number, problem, "Each line must be one whole JSON object.") from None
        if type(value) is not dict or (
            len(line) > 200 and line.count("[") + line.count("{") > limits.NESTING_DEPTH
        ):
            _check(value, f"{file}:{number}")
        yield number, value


def json_items(text: TextIO, file: str, *, whole: bool = False) -> Iterator[Record]:
    source = text.read().lstrip("\ufeff").rstrip(_PADDING)
    if not source.strip():
        raise DataError(
            f'{file} is empty. It needs a list of cases, such as [{{"input": "hi", "expected": "hello"}}].'
        )
    try:
        document = _decode(source)
    except (ValueError, RecursionError) as problem:
        if (
            not whole
            and getattr(problem, "msg", "") == "Extra data"
            and source.lstrip().partition("\n")[0].rstrip().endswith("}")
        ):
            text.seek(0)
            yield from json_lines(text, file)
            return
        raise _bad_json(
            file,
            getattr(problem, "lineno", 1),
            problem,
            "JSON allows no comments, single quotes or trailing commas.",
        ) from None
    yield from _items(document, file)


def _bad_json(file: str, line: int, problem: Exception, rule: str) -> DataError:
    if isinstance(problem, RecursionError):
        return _too_deep(f"{file}:{line}")
    what = (
        f"{problem.msg}, column {problem.colno}"
        if isinstance(problem, json.JSONDecodeError)
        else str(problem)[:100]
    )
    return DataError(f"{file}:{line} is not valid JSON ({what}). {rule}")


def _too_deep(where: str) -> DataError:
    return DataError(
        f"{where} is nested over {limits.NESTING_DEPTH} levels deep, which is the limit. Flatten it."
    )


def _items(document: Any, file: str) -> Iterator[Record]:
    if isinstance(document, dict):
        items = next((value for key, value in document.items() if fold(str(key)) == "items"), None)
        if not isinstance(items, list):
            raise DataError(
                f"{file} holds an object with the keys {listing(document)}. "
                'Make it a list of cases, or put them under "items".'
            )
        document = items
    if not isinstance(document, list):
        raise DataError(f'{file} holds {show(document)}. Make it a list of cases, or an object with "items".')
    for number, item in enumerate(document, 1):
        if item is not None:
            _check(item, f"{file}, item {number}")
            yield number, {str(key): value for key, value in item.items()}


def _check(value: Any, where: str) -> None:
    if not isinstance(value, dict):
        raise DataError(
            f'{where} is {show(value)}, but each case must be an object such as {{"input": ...}}.'
        )
    level: list[Any] = [value]
    for _ in range(limits.NESTING_DEPTH):
        # By identity, since YAML aliases can repeat one value a billion times.
        inner = (item for outer in level for item in (outer.values() if isinstance(outer, dict) else outer))
        level = list({id(item): item for item in inner if isinstance(item, dict | list)}.values())
        if not level:
            return
    raise _too_deep(where)


def yaml_items(text: TextIO, file: str) -> Iterator[Record]:
    import yaml

    source = text.read().lstrip("\ufeff").rstrip("\x1a\0")
    try:
        depth = 0
        # The C loader would overflow its stack on deep nesting, so that is measured first.
        for event in yaml.parse(source, _yaml_loader()):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > limits.NESTING_DEPTH + 2:
                raise _too_deep(f"{file}:{event.start_mark.line + 1 if event.start_mark else 1}")
        found = [document for document in yaml.load_all(source, _yaml_loader()) if document is not None]
    except yaml.YAMLError as problem:
        mark = getattr(problem, "problem_mark", None)
        what = getattr(problem, "problem", None) or str(problem).partition("\n")[0]
        raise DataError(
            f"{file}:{mark.line + 1 if mark else 1} is not valid YAML ({what}). "
            "Indent with spaces, and quote text that holds a colon."
        ) from None
    if not found:
        raise DataError(f"{file} is empty. It needs a list of cases, each starting with '- input:'.")
    joined = [item for document in found for item in (document if isinstance(document, list) else [document])]
    yield from _items(found[0] if len(found) == 1 else joined, file)


@cache
def _yaml_loader() -> Any:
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
