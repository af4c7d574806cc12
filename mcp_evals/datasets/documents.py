"""JSON and JSON Lines."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TextIO

from mcp_evals.datasets.columns import DataRow
from mcp_evals.datasets.formats.promptfoo import with_defaults
from mcp_evals.datasets.paths import fold
from mcp_evals.support import limits
from mcp_evals.support.errors import DataError
from mcp_evals.support.text import listing, show

# The keys under which an object may hold the list of cases, the likeliest first.
_LIST_KEYS = (
    *("items", "cases", "testcases", "tests", "examples", "samples", "records", "rows", "data", "goldens"),
)
_PADDING = " \t\n\xa0\ufeff\x1a\0"
# Each matches text first, to leave what is inside it alone.
_TEXT = r'("(?:[^"\\]|\\.)*+"?)'
_COMMENT = re.compile(rf"{_TEXT}|(?://|^#|^```)[^\n]*|/\*.*?\*/|(/\*.*)", re.DOTALL | re.MULTILINE)
_TRAILING_COMMA = re.compile(rf"{_TEXT}|,(?=\s*+(?:[\]}}]|\Z))", re.DOTALL)


class _RepeatedKeyError(ValueError):
    """An object gives one key two values, of which the parser would silently keep the last."""


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    merged = dict(pairs)
    if len(merged) < len(pairs):
        for key, value in pairs:
            if value != merged[key]:
                raise _RepeatedKeyError(key)
    return merged


_decode = json.JSONDecoder(object_pairs_hook=_object).decode
_decode_unchecked = json.JSONDecoder().raw_decode


def _decode_line(line: str) -> Any:
    """Most lines are one flat object, in which counting the colons shows that no key is repeated."""
    if line.count("{") == 1:
        value, end = _decode_unchecked(line)
        if end == len(line) and type(value) is dict and line.count('":') == len(value):
            return value
    return _decode(line)


def _tidied(source: str) -> str:
    """Without what people and chats add to JSON: comments, a code fence and trailing commas."""
    source = _COMMENT.sub(lambda found: found[1] or found[2] or " " + "\n" * found[0].count("\n"), source)
    return _TRAILING_COMMA.sub(lambda found: found[1] or " ", source)


def _forgiving(decode: Callable[[str], Any], source: str) -> Any:
    try:
        return decode(source)
    except json.JSONDecodeError as problem:
        # That is JSON Lines, which tidying would only take long over.
        if problem.msg == "Extra data" and source[problem.pos] == "{":
            raise
        return _decode(_tidied(source))


def bounded_lines(text: TextIO, file: str) -> Iterator[str]:
    """The text's lines. One that is longer than a case may be is an error."""
    number = 0
    while line := text.readline(limits.RECORD_BYTES + 1):
        number += 1
        if len(line) > limits.RECORD_BYTES:
            raise too_large(f"{file}:{number}")
        yield line.rstrip("\x1a") if line[-1] == "\x1a" else line


def json_lines(text: TextIO, file: str) -> Iterator[DataRow]:
    """An object for each line. A file that is really one JSON document is read as that."""
    first = True
    for number, line in enumerate(bounded_lines(text, file), 1):
        line = line.strip(_PADDING)
        if not line or (line[0] != "{" and not _tidied(line).strip()):
            continue
        if first and (line[0] == "[" or line == "{"):
            text.seek(0)
            yield from json_items(text, file, whole=True)
            return
        first = False
        try:
            value = _forgiving(_decode_line, line)
        except (ValueError, RecursionError) as problem:
            raise _bad_json(file, number, problem, "Each line must be one whole JSON object.") from None
        if type(value) is not dict or (
            len(line) > 200 and line.count("[") + line.count("{") > limits.NESTING_DEPTH
        ):
            _check(value, f"{file}:{number}")
        yield DataRow(number, value)


def json_items(text: TextIO, file: str, *, whole: bool = False) -> Iterator[DataRow]:
    """The cases of one JSON document. Unless `whole`, a file that is really JSON Lines is read as that."""
    source = text.read().lstrip("\ufeff").rstrip(_PADDING)
    if not source.strip():
        raise DataError(
            f'{file} is empty. It needs a list of cases, such as [{{"input": "hi", "expected": "hello"}}].'
        )
    try:
        document = _forgiving(_decode, source)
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
            "JSON needs double quotes round text, and commas between values.",
        ) from None
    yield from records_in(document, file)


def _bad_json(file: str, line: int, problem: Exception, rule: str) -> DataError:
    if isinstance(problem, RecursionError):
        return too_deep(f"{file}:{line}")
    if isinstance(problem, _RepeatedKeyError):
        where = file if line == 1 else f"{file}:{line}"
        return DataError(f"{where} has an object with two values for the key {show(str(problem))}. Keep one.")
    what = (
        f"{problem.msg}, column {problem.colno}"
        if isinstance(problem, json.JSONDecodeError)
        else str(problem)[:100]
    )
    return DataError(f"{file}:{line} is not valid JSON ({what}). {rule}")


def too_large(where: str) -> DataError:
    """The error for a case that is larger than the limit."""
    return DataError(
        f"{where} is over {limits.RECORD_BYTES >> 20} MB, the limit for one case. Store a path in its place."
    )


def too_deep(where: str) -> DataError:
    """The error for data that is nested beyond the limit."""
    return DataError(
        f"{where} is nested over {limits.NESTING_DEPTH} levels deep, which is the limit. Flatten it."
    )


def records_in(document: Any, file: str) -> Iterator[DataRow]:
    """The cases of a list, or of an object that holds one under a key such as "items" or "cases"."""
    if isinstance(document, dict):
        lists = {fold(str(key)): value for key, value in document.items() if isinstance(value, list)}
        found = [key for key in _LIST_KEYS if key in lists]
        if not found or (len(found) > 1 and found[0] not in ("items", "cases")):
            raise DataError(
                f"{file} holds an object with the keys {listing(document)}. "
                'Make it a list of cases, or put them under "items".'
            )
        defaults, document = document.get("defaultTest"), lists[found[0]]
        if defaults:
            document = [with_defaults(test, defaults) for test in document]
    if not isinstance(document, list):
        raise DataError(f'{file} holds {show(document)}. Make it a list of cases, or an object with "items".')
    for number, item in enumerate(document, 1):
        if item is not None:
            _check(item, f"{file}, item {number}")
            yield DataRow(number, {str(key): value for key, value in item.items()})


def _check(value: Any, where: str) -> None:
    if not isinstance(value, dict):
        raise DataError(
            f'{where} is {show(value)}, but each case must be an object such as {{"input": ...}}.'
        )
    level: list[Any] = [value]
    for _ in range(limits.NESTING_DEPTH):
        # By identity, since YAML aliases can repeat one value a billion times.
        inner = (item for outer in level for item in _children(outer))
        level = list({id(item): item for item in inner if isinstance(item, dict | list)}.values())
        if not level:
            return
    raise too_deep(where)


def _children(container: dict[Any, Any] | list[Any]) -> Iterable[Any]:
    return container.values() if isinstance(container, dict) else container
