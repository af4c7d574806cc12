"""Removes the credentials that release 1.1 stored, which were those in the body of a request."""

import json
import re
import sqlite3
from collections.abc import Iterator
from typing import Any

from mcp_evals.support.credentials import CONTENT_KEYS, body_without_credentials, is_credential_name
from mcp_evals.support.json_text import parsed_or
from mcp_evals.support.redaction import REDACTED
from mcp_evals.support.storable import encode

# How that release said in what way a request differed from the recorded one.
_DIFFERENCE = re.compile(
    r"([\w\[\].-]+) was (?!recorded, ).*? and is now .*?(?=\. Run once with|\.?$)", re.MULTILINE
)
_HOLDS_DIFFERENCE = "LIKE '% and is now %'"
_NAME = re.compile(r"[\w-]+")
_SHORTEST_REPLACED = 6


def remove_from_cache(connection: sqlite3.Connection) -> None:
    """They are in the requests that were kept to explain a miss, and in replies that repeat their request."""
    found: list[str] = []
    may_hold_one = "kind = 'request' OR (kind = 'replay' AND value LIKE '%tools%')"
    for key, kind, text in connection.execute(
        f"SELECT key, kind, value FROM entries WHERE {may_hold_one}"
    ).fetchall():
        if not isinstance(stored := parsed_or(text, None), dict):
            continue
        if kind == "replay":
            for tools in _repeated_tools(stored.get("body", "")):
                body_without_credentials({"tools": tools}, found)
        elif (clean := body_without_credentials(stored, found)) != stored:
            connection.execute("UPDATE entries SET value = ? WHERE key = ?", [encode(clean), key])
    for credential in sorted(set(found), key=len, reverse=True):
        if len(credential) >= _SHORTEST_REPLACED and credential != REDACTED:
            connection.execute(
                "UPDATE entries SET value = replace(value, ?1, ?2) WHERE instr(value, ?1)",
                [f'{credential}\\"', f'{REDACTED}\\"'],
            )


def _repeated_tools(reply: str) -> Iterator[Any]:
    for text in (reply, *re.findall(r"^data:(.*)", reply, re.MULTILINE)):
        if isinstance(body := parsed_or(text, None), dict):
            yield (body["response"] if isinstance(body.get("response"), dict) else body).get("tools")


def remove_from_history(connection: sqlite3.Connection) -> None:
    """They are in the warnings and errors that quote a request which replay missed."""
    for table, column, is_json in (
        ("runs", "warnings", True),
        ("runs", "summary", True),
        ("runs", "message", False),
        ("cases", "trials", True),
        ("cases", "cause", False),
    ):
        quoting = f"SELECT rowid, {column} FROM {table} WHERE {column} {_HOLDS_DIFFERENCE}"
        for row, text in connection.execute(quoting).fetchall():
            stored = json.loads(text) if is_json else text
            if (clean := _without_quoted_credentials(stored)) != stored:
                update = f"UPDATE {table} SET {column} = ? WHERE rowid = ?"
                connection.execute(update, [encode(clean) if is_json else clean, row])


def _without_quoted_credentials(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_quoted_credentials(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_quoted_credentials(item) for item in value]
    is_quoting = isinstance(value, str) and ("Replay missed" in value or "Since it was recorded" in value)
    return _DIFFERENCE.sub(_without_values, value) if is_quoting else value


def _without_values(difference: re.Match[str]) -> str:
    place = _NAME.findall(difference[1])
    names = _NAME.findall(difference[0])
    may_hold_one = (
        place[-1].endswith(("key", "url")) or "headers" in names or any(map(is_credential_name, names))
    )
    if place[0] in CONTENT_KEYS or not may_hold_one:
        return difference[0]
    return f"{difference[1]} was {REDACTED} and is now {REDACTED}"


def erase_old_pages(connection: sqlite3.Connection) -> None:
    """What was overwritten or deleted stays in the file's free space and in its log until this is done."""
    connection.execute("VACUUM")
    connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
