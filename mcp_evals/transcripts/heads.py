"""What the first rows of a log say: whose it is, where it ran and when."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any, Literal

from mcp_evals.core.context import untracked
from mcp_evals.transcripts.rows import LogRows, Row, count, decode_row, mapping, moment, payload_of, string

_MOST_ROWS = 300


@dataclass
class Head:
    """A log's identity, which is known without reading all of it."""

    path: Path
    agent: Literal["claude", "codex"]
    # Of the session or, where there is a `parent_id`, of the subagent.
    id: str
    started_at: datetime
    cwd: str = ""
    parent_id: str | None = None
    # Claude Code: the id of the first reply, which a resumed session shares. Codex: the thread it forked.
    origin: str = ""
    marked_as_fork: bool = False
    # The type of a Codex subagent.
    role: str = ""
    # Claude Code: when it was compacted, if its log begins with that, as the log of a fork may.
    compacted_at: datetime | None = None
    # Codex: the `ordinal` of a subagent's first row after the copy of its parent's history.
    first_own_ordinal: int = 0
    # Codex: the logs that this one may repeat, and the later files of the same thread.
    repeats: tuple[Path, ...] = ()
    continuations: tuple["Head", ...] = ()

    @property
    def has_predecessor(self) -> bool:
        return bool(self.origin or self.parent_id or self.repeats)

    @property
    def meta_file(self) -> Path:
        return self.path.with_suffix(".meta.json")

    def meta(self) -> dict[str, Any]:
        """What is noted about a subagent beside its log, such as its type."""
        with suppress(OSError), untracked():
            return decode_row(self.meta_file.read_bytes()) or {}
        return {"agentType": self.role}


def read_head(path: Path) -> Head | None:
    """None for a JSONL file of another sort."""
    stem = path.name.partition(".jsonl")[0]
    head = Head(
        path,
        "codex" if stem.startswith("rollout-") else "claude",
        "",
        datetime.fromtimestamp(path.stat().st_mtime, UTC),
    )
    started, has_rows, has_typed_rows = None, False, False
    rows = islice(LogRows(path), _MOST_ROWS)
    for row in rows:
        has_rows = True
        has_typed_rows |= "type" in row or "record_type" in row
        started = started or moment(row.get("timestamp"))
        if row.get("type") in ("session_meta", "turn_context", "response_item", "event_msg"):
            _from_rollout(head, row, next(rows, {}))
            break
        head.cwd = head.cwd or string(row.get("cwd"))
        head.id = head.id or string(row.get("sessionId"))
        head.marked_as_fork |= "forkedFrom" in row
        if row.get("subtype") == "compact_boundary":
            head.compacted_at = moment(row.get("timestamp"))
        if row.get("type") == "assistant":
            head.origin = string(mapping(row.get("message")).get("id"))
            break
    head.started_at = started or head.started_at
    if head.agent == "claude" and stem.startswith("agent-"):
        head.id, head.parent_id = stem.removeprefix("agent-"), head.id
    elif head.agent == "claude" and len(stem) == 36 and stem.count("-") == 4:
        # A resumed session's first rows may still carry the id of the one that it copied.
        head.id = stem
    head.id = head.id or stem
    return head if has_typed_rows or not has_rows else None


def _from_rollout(head: Head, row: Row, next_row: Row) -> None:
    payload = payload_of(row)
    source = mapping(payload.get("source")).get("subagent")
    spawn = mapping(mapping(source).get("thread_spawn"))
    head.agent, head.cwd = "codex", string(payload.get("cwd"))
    if row["type"] != "session_meta":
        return
    head.id = string(payload.get("id"))
    parent = payload.get("parent_thread_id") or spawn.get("parent_thread_id")
    parent = parent or (source and payload.get("session_id"))
    head.parent_id = string(parent) or None if parent != head.id else None
    # The oldest forks name their origin only by beginning with a copy of its first row.
    copied = payload_of(next_row).get("id") if next_row.get("type") == "session_meta" else None
    base = mapping(payload.get("history_base")).get("thread_id")
    head.origin = string(payload.get("forked_from_id") or base or copied)
    role = spawn.get("agent_role") or payload.get("agent_role") or mapping(source).get("other") or source
    head.role = string(role)
    head.first_own_ordinal = count(payload.get("subagent_history_start_ordinal"))
