"""Finds where a rollout's own history begins. A fork or a subagent may first repeat its parent's."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from mcp_evals.transcripts.heads import Head
from mcp_evals.transcripts.rows import LogRows, Row, count, kind_of, mapping, payload_of, string

# A UUID of version 7 begins with the time at which it was made.
_TIME_IN_ID = re.compile(r"[0-9a-f]{8}-[0-9a-f]{4}(?=-7)")


@dataclass
class Earlier:
    """The ids of the turns and the usage in the logs that a rollout may repeat."""

    turns: set[str] = field(default_factory=set)
    usage: set[str] = field(default_factory=set)

    @classmethod
    def read(cls, paths: Iterable[Path]) -> "Earlier":
        found = cls()
        for row in (row for path in paths for row in LogRows(path)):
            if turn := string(payload_of(row).get("turn_id")):
                found.turns.add(turn)
            if name := usage_id(payload_of(row)):
                found.usage.add(name)
        return found


def usage_id(payload: Row) -> str:
    """Equal for a usage record or a running total and its copies. Empty for other rows."""
    if "usage" in payload and (response := payload.get("response_id")):
        # Some servers give every response the same id.
        so_far = mapping(payload.get("thread_token_usage")).get("input_tokens")
        return f"{response} {payload.get('turn_id')} {so_far}"
    total = mapping(mapping(payload.get("info")).get("total_token_usage"))
    return f"{total.get('input_tokens')} {total.get('output_tokens')}" if total else ""


def response_ids(usage_ids: Iterable[str]) -> set[str]:
    return {name.partition(" ")[0] for name in usage_ids}


def is_of_another_thread(payload: Row, head: Head) -> bool:
    return head.has_predecessor and (payload.get("thread_id") or head.id) != head.id


def copied_lines(head: Head, earlier: Earlier) -> int:
    """How many of the rollout's first lines repeat other logs."""
    if not head.has_predecessor:
        return 0
    rows, copied, turn, copied_turns = LogRows(head.path), 0, "", set(earlier.turns)
    for row in rows:
        # A migrated rollout names an ordinal that it never reaches.
        if 0 < head.first_own_ordinal <= count(row.get("ordinal")):
            return rows.number - 1
        payload = payload_of(row)
        turn = string(payload.get("turn_id")) or turn
        names_thread = kind_of(row) in ("token_usage_record", "thread_settings_applied")
        is_inherited = (names_thread and is_of_another_thread(payload, head)) or (
            head.origin and _is_older(turn, head.id)
        )
        if is_inherited or turn in copied_turns:
            copied = rows.number
            copied_turns.update({turn} - {""})
        elif (turn and earlier.turns) or _is_older(head.id, turn):
            break
        elif usage_id(payload) in earlier.usage:
            copied = rows.number
    return copied


def _is_older(one_id: str, other_id: str) -> bool:
    one, other = _TIME_IN_ID.match(one_id), _TIME_IN_ID.match(other_id)
    return bool(one and other and one[0] < other[0])
