"""One call of a tool, and how its result becomes a reply."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from mcp_evals.json_models.base import JsonModel
from mcp_evals.operations.history.images import Picture
from mcp_evals.operations.running.jobs import Report
from mcp_evals.project.settings import Settings
from mcp_evals.reports.audience import AGENT
from mcp_evals.reports.truncation import fit_json, fit_text
from mcp_evals.server.project import ServedProject
from mcp_evals.support.errors import UsageError
from mcp_evals.support.text import printable


@dataclass
class ToolRequest:
    tool: str
    arguments: dict[str, Any]
    project: ServedProject
    settings: Settings
    # Sends progress, and returns False once the client has given up on the call.
    report: Report
    failed: bool = False
    # Sent after the reply's text.
    pictures: list[Picture] = field(default_factory=list)

    def pick(self, *names: str) -> dict[str, Any]:
        return {name: self.arguments[name] for name in names}

    def seconds_to_wait(self) -> float:
        seconds: float = self.arguments["wait"]
        if seconds < 0:
            raise UsageError(f"wait is a number of seconds, 0 or more, not {seconds}.")
        return seconds

    def reply(
        self,
        data: JsonModel,
        text: Callable[[], str],
        *,
        page: str = "",
        room: int = AGENT.room,
        whole: str = "",
    ) -> str:
        """`page` names the JSON's list that `offset` pages through; `whole` is how to get what is cut."""
        whole = whole or f"`mcp-evals {self.tool}` in a shell gives all of it."
        if self.arguments["format"] != "json":
            return fit_text(printable(text()), max(room, AGENT.room), whole)

        def next_call(kept: int) -> str:
            given = {
                name: value
                for name, value in self.arguments.items()
                if name not in ("wait", "limit") and value
            }
            return AGENT.call(self.tool, **given | {"offset": self.arguments["offset"] + kept})

        return fit_json(
            data.model_dump(), room, whole, page, next_call if "offset" in self.arguments else None
        )
