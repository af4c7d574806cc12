"""Finds logs, and groups them into sessions with their subagents."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path, PureWindowsPath

from mcp_evals.project.root import variable
from mcp_evals.support.errors import DataError
from mcp_evals.transcripts.heads import Head, read_head
from mcp_evals.transcripts.transcript import Transcript

_NO_LOGS = ("memory", "tool-results", "node_modules", ".git", ".venv", ".mcp-evals")


def usual_folders(project: Path | None) -> list[Path]:
    """Where the agents keep their logs. For Claude Code, only the folders that may be this project's."""
    named = [Path(home.strip()) for home in (variable("CLAUDE_CONFIG_DIR") or "").split(",") if home.strip()]
    defaults = [Path("~/.claude"), Path(variable("XDG_CONFIG_HOME") or "~/.config") / "claude"]
    folders = [home.expanduser() / "projects" for home in named or defaults]
    if project:
        # A name of over 200 characters is cut, and given a hash that differs between versions.
        encoded = _claude_folder_name(project)[:200]
        folders = [found for folder in folders for found in sorted(folder.glob(f"{encoded}*"))]
    codex = Path(variable("CODEX_HOME") or "~/.codex").expanduser()
    return [*folders, codex / "sessions", codex / "archived_sessions"]


def _claude_folder_name(project: Path) -> str:
    return re.sub(r"[^A-Za-z0-9]", "-", unicodedata.normalize("NFC", str(project)))


def _logs_in(folder: Path) -> Iterator[Path]:
    for parent, folders, files in os.walk(folder):
        folders[:] = sorted(name for name in folders if name not in _NO_LOGS)
        yield from (
            Path(parent, name)
            for name in sorted(files)
            if name.endswith((".jsonl", ".jsonl.zst")) and name != "journal.jsonl"
        )


def _heads(paths: Iterable[Path]) -> list[Head]:
    """An active rollout wins over its archived or compressed copy."""
    found: dict[object, Head] = {}
    for path in sorted(paths, key=lambda path: ("archived_sessions" in path.parts, path.suffix == ".zst")):
        if path.is_file() and (head := read_head(path)):
            identity = path.name.removesuffix(".zst") if path.name.startswith("rollout-") else path
            found.setdefault(identity, head)
    return list(found.values())


def sessions_in(folders: Iterable[Path]) -> list[Transcript]:
    """Oldest first. A subagent whose session is gone stands by itself."""
    return _grouped(_heads(path for folder in folders for path in _logs_in(folder)))


def session_at(path: Path) -> Transcript:
    """The session or subagent in one log, with the subagents whose logs lie near it."""
    head = read_head(path)
    if head is None:
        raise DataError(
            f"{path.name} is not a log of Claude Code or Codex. For other data, use Dataset.from_file."
        )
    if head.agent == "claude":
        near = [*_logs_in(path.with_suffix("")), *path.parent.glob("agent-*.jsonl")]
    else:
        # Codex has a folder for each day, and a thread may last for several.
        in_dated_folder = path.match("[0-9][0-9][0-9][0-9]/[0-9][0-9]/[0-9][0-9]/*")
        near = list(_logs_in(path.parents[3]) if in_dated_folder else path.parent.glob("rollout-*.jsonl*"))
    others = _heads(other for other in near if other != path)
    named = (session for session in _grouped([head, *others]) if session.head is head)
    return next(named, Transcript(head) if head.parent_id is None else _alone(head))


def _alone(head: Head) -> Transcript:
    """A subagent without its session."""
    meta = head.meta()
    return Transcript(
        head,
        agent_id=head.id,
        subagent_type=meta.get("agentType") or None,
        description=meta.get("description"),
    )


def _id_scope(head: Head) -> Path | None:
    """Claude Code keeps a subagent's log beside its session's, and Codex in the folder of its own day."""
    return head.path.parent if head.agent == "claude" else None


def _grouped(heads: list[Head]) -> list[Transcript]:
    """The sessions, each with the logs of its subagents at any depth."""
    heads = [head for head in heads if head.agent == "claude"] + _linked_rollouts(heads)
    sessions = [Transcript(head) for head in heads if head.parent_id is None]
    by_folder = {session.path.with_suffix(""): session for session in sessions}
    by_id = {(_id_scope(session.head), session.head.id): session for session in sessions}
    parents = {head.id: head.parent_id for head in heads if head.agent == "codex" and head.parent_id}
    for head in heads:
        if head.parent_id is None:
            continue
        top, seen = head.parent_id, set()
        while top in parents and top not in seen:
            seen.add(top)
            top = parents[top]
        owner = next((by_folder[folder] for folder in head.path.parents if folder in by_folder), None)
        if owner := owner or by_id.get((_id_scope(head), top)):
            owner.relatives.append(head)
        else:
            sessions.append(_alone(head))
    _link_copies([one for one in sessions if one.scope == "session" and one.agent == "claude"])
    return sorted(sessions, key=lambda session: (session.started_at, session.path))


def _linked_rollouts(heads: list[Head]) -> list[Head]:
    """The first file of each Codex thread. Every file learns which continue it, and which it may repeat."""
    threads: dict[str, list[Head]] = defaultdict(list)
    for head in sorted(heads, key=lambda head: (head.started_at, head.path.name)):
        if head.agent == "codex":
            threads[head.id].append(head)
    for files in threads.values():
        for place, head in enumerate(files):
            # A review's turn stands in its parent's log too, though it is no copy.
            source = head.origin or (head.role != "review" and head.parent_id) or head.id
            inherited = threads.get(source, []) if source != head.id else []
            head.repeats = tuple(one.path for one in (*inherited, *files[:place]))
            head.continuations = tuple(files[place + 1 :])
    return [files[0] for files in threads.values()]


def _link_copies(sessions: list[Transcript]) -> None:
    """Tell each resumed or forked session of Claude Code which earlier logs it may repeat."""
    written = {session: session.path.stat().st_mtime for session in sessions}
    ordered = sorted(
        sessions, key=lambda one: (one.head.marked_as_fork, one.started_at, written[one], one.path)
    )
    alike: dict[str, list[Transcript]] = defaultdict(list)
    for place, session in enumerate(ordered):
        earlier = list(alike[session.head.origin]) if session.head.origin else []
        alike[session.head.origin].append(session)
        # A fork copies only what follows the last compaction, so its first reply may be anywhere in a log.
        if compacted_at := session.head.compacted_at:
            beside = (one for one in ordered[:place] if one.path.parent == session.path.parent)
            earlier += [one for one in beside if written[one] >= compacted_at.timestamp()]
        session.copied_from = [head.path for one in earlier for head in (one.head, *one.relatives)]


def in_project(transcript: Transcript, project: Path | str) -> bool:
    """Whether the agent worked in that folder, or in one of that name."""
    if isinstance(project, str):
        return transcript.project.casefold() == project.casefold() or transcript.path.parent.name == project
    if not transcript.head.cwd:
        return transcript.path.parent.name == _claude_folder_name(project)
    # A log may come from either kind of system, and a Windows path reads both kinds of slash.
    return PureWindowsPath(unicodedata.normalize("NFC", transcript.head.cwd)).is_relative_to(
        unicodedata.normalize("NFC", str(project))
    )
