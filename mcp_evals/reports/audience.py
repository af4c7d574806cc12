"""Who a report is for: how much room it has, and how it spells the next call."""

import json
from dataclasses import dataclass
from typing import Any

from mcp_evals.support.shell import command_line

# Arguments that the command line takes by position.
_POSITIONAL = {
    "run": ("target",),
    "results": ("run",),
    "compare": ("baseline", "candidate"),
    "prefer": ("baseline", "candidate"),
    "check": ("target",),
    "cancel": ("run",),
    "accept": ("run",),
    "restore": ("name",),
    "prompts": ("action", "name", "version"),
    "traces": ("trace",),
}


@dataclass(frozen=True)
class Audience:
    over_mcp: bool
    # Characters for the report of one run, and for a whole reply.
    run_room: int
    room: int

    def call(self, tool: str, **arguments: Any) -> str:
        given = {name: value for name, value in arguments.items() if value not in (None, "", False)}
        if self.over_mcp:
            listed = (f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in given.items())
            return f"{tool}({', '.join(listed)})"
        words = [
            "mcp-evals",
            tool,
            *(str(given.pop(name)) for name in _POSITIONAL.get(tool, ()) if name in given),
        ]
        for name, value in given.items():
            words += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
        return command_line(words)


# The rest of 4,000 and 24,000 characters is for the line that names the checkout.
AGENT = Audience(over_mcp=True, run_room=3750, room=23_500)
SHELL = Audience(over_mcp=False, run_room=8000, room=1 << 40)
