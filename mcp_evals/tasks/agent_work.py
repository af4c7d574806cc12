"""What a coding agent did in one trial, and what that cost."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mcp_evals.calls.billing import charge
from mcp_evals.calls.prices import cost_of
from mcp_evals.core.context import current_trial
from mcp_evals.core.current_settings import current_settings
from mcp_evals.core.folder_copy import FolderCopy
from mcp_evals.support.errors import ScorerError
from mcp_evals.support.redaction import redact
from mcp_evals.support.span_ids import new_id
from mcp_evals.support.storable import clipped, to_stored
from mcp_evals.support.text import listing, shorten
from mcp_evals.tracing.span_data import SpanData, keep
from mcp_evals.transcripts.finding import sessions_in
from mcp_evals.transcripts.rows import moment
from mcp_evals.transcripts.stats import tokens_of
from mcp_evals.transcripts.thread import LoggedMessage
from mcp_evals.transcripts.transcript import Transcript

_STORED_DIFF_CHARACTERS = 200_000
_STORED_PART_CHARACTERS = 2000
_JUDGED_DIFF_CHARACTERS = 100_000
_FILE_START = re.compile(r"^(?=diff --git )", re.MULTILINE)
_LOCK_FILE = re.compile(r'(\.lock|\.lockfile|[-.]lock\.(json|ya?ml|hcl)|shrinkwrap\.json|/go\.sum)"?$')


@dataclass(eq=False, repr=False, kw_only=True)
class AgentWork(Transcript):
    """The `Transcript` of a coding agent's trial, with its `diff`, its `cost` and its `workspace`."""

    # All that it changed, as a unified diff.
    diff: str
    folder_copy: FolderCopy = field(compare=False)
    # Why it stopped before it had finished, if that was its own doing.
    gave_up: str | None = None

    @property
    def workspace(self) -> Path:
        """The folder that it worked in. It is removed after the trial's scorers."""
        return self.folder_copy.folder

    @property
    def cost(self) -> float | None:
        """Dollars at list prices, subagents included. None if its model has no known price."""
        return self.total.cost

    def render(self, budget: int = 20_000) -> str:
        """The conversation and then the diff, in at most `budget` characters."""
        changes = self._changes(budget // 2)
        if len(changes) > budget // 2:
            changes = f"{shorten(changes, budget // 2)}\n[The rest of the diff is left out.]"
        ending = f"\n\nDIFF:\n{changes}"
        return (super().render(budget - len(ending)) + ending)[: max(budget, 0)]

    def __str__(self) -> str:
        """What a judge reads. It must not pass a change that it has not seen, so the diff is never cut."""
        changes = self._changes(10_000)
        if len(changes) <= _JUDGED_DIFF_CHARACTERS:
            return f"{super().render(max(20_000 - len(changes), 10_000))}\n\nDIFF:\n{redact(changes)}"
        if (trial := current_trial()) and trial.role == "judge":
            largest = sorted(_FILE_START.split(changes), key=len, reverse=True)
            raise ScorerError(
                f"The diff has {len(changes):,} characters, and a judge reads {_JUDGED_DIFF_CHARACTERS:,}. "
                f"Its largest files are {listing(map(_file_of, filter(None, largest[:3])))}. List generated "
                'files in the workspace\'s .gitignore, or pass on="diff" to send all of it.'
            )
        return self.render()

    def _changes(self, room: int) -> str:
        """The diff. If it needs more room, lock files are only named."""
        if len(self.diff) <= room:
            return self.diff or "(it changed no file)"
        files = _FILE_START.split(self.diff)
        locks = [part for part in files if _LOCK_FILE.search(part.partition("\n")[0])]
        named = [f"[The lock file {_file_of(part)} changed too, and is left out.]\n" for part in locks]
        return "".join([*named, *(part for part in files if part not in locks)])

    def stored_form(self) -> dict[str, Any]:
        """The log goes with the trial's folder, so history keeps the conversation, with long parts cut."""
        calls = [
            {
                "name": call.name,
                "arguments": to_stored(call.input, _STORED_PART_CHARACTERS),
                "result": to_stored(call.result, _STORED_PART_CHARACTERS),
                "is_error": call.is_error,
            }
            for call in self.tool_calls
        ]
        return {
            "final_text": self.final_text,
            "diff": to_stored(self.diff, _STORED_DIFF_CHARACTERS),
            "cost_usd": self.cost,
            "cost_is_lower_bound": self.total.cost_is_lower_bound,
            "messages": [
                _stored_message(one) for one in self.messages if one.kind != "notice" and one.has_text
            ],
            "tool_calls": calls,
        }


def _file_of(diff: str) -> str:
    return diff.partition("\n")[0].rpartition(" b/")[2]


def _stored_message(message: LoggedMessage) -> dict[str, Any]:
    return {"role": message.role, "content": to_stored(message.text, 10 * _STORED_PART_CHARACTERS)}


def add_to_trace(work: Transcript) -> None:
    """Give the trial's trace the agent's responses and tool calls, so that scorers of `trace` see them."""
    if current_trial() is None:
        return
    trace_id = new_id(128)

    def add(name: str, attributes: dict[str, Any], time: str, **details: Any) -> None:
        at = (moment(time) or work.started_at).timestamp()
        keep(SpanData(name, attributes, new_id(), trace_id, started_at=at, ended_at=at, **details))

    for response in sorted(work._responses().values(), key=lambda response: response.time):
        attributes = {"gen_ai.operation.name": "chat", "gen_ai.request.model": response.model}
        cost = cost_of(response.model, response.usage, current_settings())
        tokens = tokens_of([response.usage])
        add(f"chat {response.model}", attributes, response.time, tokens=tokens, cost_usd=cost)
    for call in (call for one in (work, *work.descendants()) for call in one.tool_calls):
        attributes = {"gen_ai.operation.name": "execute_tool", "gen_ai.tool.name": call.name}
        result = to_stored(call.result, _STORED_PART_CHARACTERS)
        error = (result or "It failed.") if call.is_error else None
        add(call.name, attributes, call._time, input=clipped(call.input), output=result, error=error)


class Bill:
    """Charges an agent's responses to the trial as its logs grow, so that a budget can stop it midway."""

    def __init__(self, logs: Path) -> None:
        self._logs = logs
        self._charged: set[str] = set()
        self._size = 0

    @property
    def has_responses(self) -> bool:
        return bool(self._charged)

    def charge_finished(self) -> None:
        """It costs next to nothing while the logs stay as they are."""
        size = sum(log.stat().st_size for log in self._logs.rglob("*.jsonl"))
        if size != self._size:
            self._size = size
            self._charge(only_final=True)

    def charge_rest(self) -> None:
        self._charge(only_final=False)

    def _charge(self, *, only_final: bool) -> None:
        for session in sessions_in([self._logs]):
            for name, response in session._responses().items():
                if name not in self._charged and (response.final or not only_final):
                    self._charged.add(name)
                    charge(response.model, response.usage)
