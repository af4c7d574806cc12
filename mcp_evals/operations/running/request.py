"""What a front asks of `run`."""

from dataclasses import dataclass, field
from pathlib import Path

from mcp_evals.core.options import Redo, RunOptions
from mcp_evals.store.records import RunRecord
from mcp_evals.support.errors import FlagError, UsageError
from mcp_evals.support.redaction import REDACTED
from mcp_evals.support.text import listing


@dataclass
class RunRequest:
    """Which evals to run, and how."""

    targets: list[str] = field(default_factory=list)
    filters: list[str] = field(default_factory=list)
    options: RunOptions = field(default_factory=RunOptions)
    # Evals, by file and name, that watch mode has no reason to run again.
    unchanged: set[tuple[Path, str]] = field(default_factory=set)
    # Refuse a target that names several evals.
    just_one: bool = False
    # Over MCP, paths start at the project's root and may not leave it.
    confined: bool = False
    # A run that nobody asked for by itself, and that must not become a baseline.
    tentative: bool = False


def building_on(source: RunRecord, redo: Redo, given: RunOptions) -> RunOptions:
    """The given options, with all that they leave open taken from an earlier run."""
    if source.state.at and redo == "resume":
        raise UsageError(
            f"Run {source.id} ran the code of {source.state.at}, and cannot go on with today's. Run it again "
            "with at."
        )
    options = given.inheriting(source.options, redo)
    if hidden := [name for name, value in options.flags.items() if REDACTED in str(value)]:
        raise FlagError(f"The flag {listing(hidden)} held a key, which history does not keep. Pass it again.")
    return options
