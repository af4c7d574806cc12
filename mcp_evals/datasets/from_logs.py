"""Cases whose inputs are coding agents' transcripts."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from mcp_evals.core.case import Case
from mcp_evals.core.context import current_run
from mcp_evals.core.current_settings import current_settings
from mcp_evals.support.errors import DataError, UsageError
from mcp_evals.transcripts import finding
from mcp_evals.transcripts.transcript import Transcript


@dataclass
class Logs:
    """The arguments of `Dataset.from_transcripts`."""

    path: Path | None
    scope: str
    subagent_type: str | None
    project: str | Path | None
    since: datetime | None
    until: datetime | None

    def __post_init__(self) -> None:
        if self.scope not in ("session", "subagent", "both"):
            raise UsageError(f'scope must be "session", "subagent" or "both", not {self.scope!r}.')
        if self.project and any(mark in str(self.project) for mark in "/\\"):
            self.project = Path(self.project).expanduser()
        elif not self.project and self.path is None:
            self.project = current_settings().root

    def cases(self) -> Iterator[Case]:
        """A case for each session or subagent that passes the filters, oldest first."""
        if self.subagent_type and self.scope == "session" and (run := current_run()):
            run.warn('subagent_type has no effect on sessions. Set the scope to "subagent" or "both".')
        seen: Counter[str] = Counter()
        for transcript in self._transcripts():
            name = f"agent-{transcript.agent_id}" if transcript.agent_id else transcript.session_id
            seen[name] += 1
            metadata = {
                "agent": transcript.agent,
                "project": transcript.project,
                "scope": transcript.scope,
                "day": f"{transcript.started_at:%Y-%m-%d}",
            }
            if transcript.agent_id:
                metadata["session_id"] = transcript.session_id
                metadata["subagent_type"] = transcript.subagent_type or ""
            yield Case(transcript, metadata=metadata, id=name if seen[name] == 1 else f"{name}-{seen[name]}")
        if not seen and current_run():
            searched = self.path or "the folders of Claude Code and Codex"
            filters = ", ".join(
                f"{name} {value}" for name, value in vars(self).items() if value and name != "path"
            )
            raise DataError(
                f"No transcript in {searched} has {filters}. "
                "Name a log or a folder of them, or widen the filters."
            )

    def _transcripts(self) -> Iterator[Transcript]:
        single = bool(self.path and self.path.is_file())
        if self.path and single:
            sessions = [finding.session_at(self.path)]
        elif self.path:
            sessions = finding.sessions_in([self.path])
        else:
            project_folder = self.project if isinstance(self.project, Path) else None
            sessions = finding.sessions_in(finding.usual_folders(project_folder))
        for session in sessions:
            started = session.started_at
            if (self.since and started < self.since) or (self.until and started >= self.until):
                continue
            if self.project and not finding.in_project(session, self.project):
                continue
            members = [session, *session.descendants()] if self.scope != "session" else [session]
            wanted = [one for one in members if self._admits(one, named=single and one is session)]
            if session.agent_id and not wanted and self.scope == "session" and (run := current_run()):
                run.warn(
                    'The logs of subagents whose session is missing are left out. Set the scope to "both".'
                )
            apart = frozenset(one.agent_id for one in wanted if one.parent)
            for one in wanted:
                one.counted_apart = apart
            session.release()
            yield from wanted

    def _admits(self, one: Transcript, *, named: bool) -> bool:
        """A subagent's log that is named by its path is wanted whatever the scope."""
        if not one.agent_id:
            return self.scope != "subagent"
        if self.subagent_type and one.subagent_type != self.subagent_type:
            return False
        if named:
            return True
        return self.scope != "session" and (one.parent is not None or one._thread.first_prompt != "Warmup")
