"""What the first rows of a log say: whose it is, where it ran and when."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any, Literal

from mcp_evals.core.context import untracked
from mcp_evals.transcripts.rows import LogRows, Row, decode_row, mapping, moment, string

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
    for row in islice(LogRows(path), _MOST_ROWS):
        has_rows = True
        has_typed_rows |= "type" in row or "record_type" in row
        started = started or moment(row.get("timestamp"))
        if row.get("type") in ("session_meta", "turn_context", "response_item", "event_msg"):
            _from_rollout(head, row)
            break
        head.cwd = head.cwd or string(row.get("cwd"))
        head.id = head.id or string(row.get("sessionId"))
        head.marked_as_fork |= "forkedFrom" in row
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


def _from_rollout(head: Head, row: Row) -> None:
    payload = mapping(row.get("payload"))
    spawn = mapping(mapping(mapping(payload.get("source")).get("subagent")).get("thread_spawn"))
    head.agent, head.cwd = "codex", string(payload.get("cwd"))
    head.id = string(payload.get("id")) if row["type"] == "session_meta" else ""
    head.parent_id = string(spawn.get("parent_thread_id")) or None
    head.origin = string(payload.get("forked_from_id"))
    head.role = string(spawn.get("agent_role") or payload.get("agent_role"))
