"""Reads and writes one server's entry in a client's settings file, and leaves all other text as it is."""

import json
import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

Entry = dict[str, Any]

_STRING = r'"(?:[^"\\]|\\.)*"'
_COMMENT = re.compile(rf"({_STRING})|//[^\r\n]*|/\*.*?\*/", re.DOTALL)
_TRAILING_COMMA = re.compile(rf"({_STRING})|,(?=\s*[}}\]])")
_JSON_TOKEN = re.compile(rf"({_STRING})\s*:\s*\{{|{_STRING}|[{{}}\[\]]")
_TOML_HEADER = re.compile(r"^[ \t]*\[(.+?)\][ \t]*(?:#.*)?\r?$", re.MULTILINE)


class JsonFile(NamedTuple):
    """Settings in JSON, with the comments and trailing commas that editors allow."""

    section: str
    server: str

    def read(self, text: str) -> Entry | None:
        """The entry, if there is one. Text that is no such file raises ValueError."""
        document = json.loads(_plain_json(text) if text.strip() else "{}")
        servers = document.get(self.section, {}) if isinstance(document, dict) else None
        if not isinstance(servers, dict) or not isinstance(servers.get(self.server, {}), dict):
            raise ValueError(f"{self.section} must be an object of objects")
        return servers.get(self.server)

    def write(self, text: str, entry: Entry) -> str:
        text = text if text.strip() else "{}\n"
        plain = _plain_json(text)
        indent = found[1] if (found := re.search(r'\n([ \t]+)"', plain)) else "  "
        spans = dict(_object_spans(plain))
        if span := spans.get((self.section, self.server)):
            written = json.dumps(entry, indent=indent, ensure_ascii=False).replace("\n", "\n" + indent * 2)
            return text[: span.start] + _with_line_ends_of(text, written) + text[span.stop :]
        if span := spans.get((self.section,)):
            member, margin = {self.server: entry}, indent
        else:
            span, member, margin = spans[()], {self.section: {self.server: entry}}, ""
        inside = span.start + 1
        lines = json.dumps(member, indent=indent, ensure_ascii=False).split("\n")[1:-1]
        added = "".join(f"\n{margin}{line}" for line in lines)
        if plain[inside : span.stop - 1].strip():
            added += ","
        if re.match(r"[ \t]*\}", text[inside:]):
            added += f"\n{margin}"
        return text[:inside] + _with_line_ends_of(text, added) + text[inside:]


class TomlFile(NamedTuple):
    section: str
    server: str

    def read(self, text: str) -> Entry | None:
        """The entry, if there is one. Text that is no such file raises ValueError."""
        servers = tomllib.loads(text).get(self.section, {})
        if not isinstance(servers, dict) or not isinstance(servers.get(self.server, {}), dict):
            raise ValueError(f"{self.section} must be a table of tables")
        return servers.get(self.server)

    def write(self, text: str, entry: Entry) -> str:
        """Only the keys that differ are rewritten."""
        before = self.read(text)
        if before is None:
            gap = "\n" if text.endswith("\n") else "\n\n"
            header = f"{gap if text.strip() else ''}[{self.section}.{self.server}]\n"
            text += _with_line_ends_of(text, header)
        for key in reversed({**entry, **(before or {})}):
            if entry.get(key) != (before or {}).get(key):
                text = self._with_value(text, key, entry.get(key))
        if self.read(text) != entry:
            raise ValueError(f"its entry is not written as one [{self.section}.{self.server}] table")
        return text

    def _with_value(self, text: str, key: str, value: Any) -> str:
        """None removes the key."""
        start, stop = self._table_span(text)
        line = "" if value is None else _with_line_ends_of(text, _toml_assignment(key, value))
        found = re.compile(rf"^[ \t]*{key}[ \t]*=", re.MULTILINE).search(text, start, stop)
        if found is None:
            return text[:start] + line + text[start:]
        return text[: found.start()] + line + text[_assignment_end(text, found.start()) :]

    def _table_span(self, text: str) -> tuple[int, int]:
        headers = list(_TOML_HEADER.finditer(text))
        ends = [*(header.start() for header in headers[1:]), len(text)]
        for header, end in zip(headers, ends, strict=False):
            if re.sub(r"""["'\s]""", "", header[1]) == f"{self.section}.{self.server}":
                return header.end() + 1, end
        raise ValueError(f"its entry is not written as a [{self.section}.{self.server}] table")


def _with_line_ends_of(text: str, addition: str) -> str:
    return addition.replace("\n", "\r\n") if "\r\n" in text else addition


def _plain_json(text: str) -> str:
    """The text with comments and trailing commas blanked, so that every position stays the same."""
    for pattern in (_COMMENT, _TRAILING_COMMA):
        text = pattern.sub(lambda found: found[1] or re.sub(r"[^\n]", " ", found[0]), text)
    return text


def _object_spans(plain: str) -> Iterator[tuple[tuple[str | None, ...], range]]:
    """Where each object stands, by the keys that lead to it. None stands for a place in a list."""
    keys: list[str | None] = []
    starts: list[int] = []
    for token in _JSON_TOKEN.finditer(plain):
        if token[0][-1] in "{[":
            keys.append(json.loads(token[1]) if token[1] else None)
            starts.append(token.end() - 1)
        elif token[0] in "}]":
            yield tuple(keys[1:]), range(starts.pop(), token.end())
            keys.pop()


def _toml_assignment(key: str, value: Any) -> str:
    """JSON spells text, booleans and lists of them as TOML does."""
    written = json.dumps(value, ensure_ascii=False)
    if isinstance(value, list) and len(written) > 100:
        written = json.dumps(value, ensure_ascii=False, indent=2)
    return f"{key} = {written}\n"


def _assignment_end(text: str, start: int) -> int:
    """A value may span lines. It ends with the first line at which it can be parsed."""
    end = start
    for line in text[start:].splitlines(keepends=True):
        end += len(line)
        with suppress(tomllib.TOMLDecodeError):
            tomllib.loads(text[start:end])
            break
    return end
