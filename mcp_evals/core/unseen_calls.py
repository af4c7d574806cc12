"""Calls to models that we could not read, or that may have been made out of our sight.

Each makes a cost "at least", until the application reports it.
"""

import os
import traceback

from mcp_evals.core.context import (
    INSIDE_OWN_CALL,
    RunContext,
    TrialContext,
    add_usage,
    current_role,
    current_run,
    current_trial,
    note_unseen_activity,
)
from mcp_evals.core.usage import UNSEEN_MODEL, Usage

# Programs that call no model.
_HARMLESS = (
    *("git", "uname", "file", "ldconfig", "sw_vers", "ver", "which", "nproc", "lscpu", "nvidia-smi"),
    *("ls", "cat", "echo", "true", "sleep", "find", "grep", "rg", "wc", "sort", "diff", "jq", "sqlite3"),
    *("ffmpeg", "ffprobe", "pdftotext", "pdftoppm", "pdfinfo", "tesseract", "pandoc", "dot", "esbuild"),
)


def is_asking_the_system() -> bool:
    """Whether the program that is being started only tells Python about the machine, as model SDKs ask."""
    callers = traceback.walk_stack(None)
    return any(frame.f_globals.get("__name__") in ("platform", "uuid", "ctypes.util") for frame, _ in callers)


def unseen_usage(*what: str) -> Usage:
    return Usage(UNSEEN_MODEL, unpriced_calls=1, unseen=1, unknown=what)


def note_unread_call(run: RunContext, what: str, *, can_be_refused: bool = True) -> str | None:
    """For a request to a model's API that we cannot read. Returns the reason if it must not be sent."""
    trial = current_trial()
    if run.replay_only:
        reason = f"Replay cannot answer {what}, and --replay-only sends nothing. Use --replay, or stub them."
        if trial:
            trial.replay_miss = trial.replay_miss or reason
        if can_be_refused:
            return reason
    elif can_be_refused and (run.halted or run.over_budget):
        return run.halt_for_budget()
    note_unseen_activity()
    _unreported(trial or run).append(what)
    add_usage(unseen_usage(what), run)
    return None


def note_way_out(what: str) -> None:
    """The task has started a program, or used a protocol, by which it can call a model unseen."""
    note_unseen_activity()
    if (trial := current_trial()) and current_role() == "task" and not INSIDE_OWN_CALL.get():
        trial.ways_out = trial.ways_out | {what}


def note_program(line: str) -> None:
    """The task has started this program, or this line of a shell."""
    program = os.path.basename(line.partition(" ")[0]).removesuffix(".exe")
    if program in _HARMLESS and not any(operator in line for operator in "|&;`$"):
        note_unseen_activity()
    else:
        note_way_out(f"any calls of the program {program[:40]}")


def note_reported_call(*, by_library: bool = False) -> None:
    """The application has reported a new call, which accounts for one that we could not read."""
    if (trial := current_trial()) and current_role() == "task":
        trial.has_reported_calls = True
        # An instrumentation package reports each call by itself, so this one says nothing of the others.
        if not by_library:
            trial.uncounted_spans = ()
    if (owner := trial or current_run()) and (unreported := _unreported(owner)):
        unreported.pop()
        add_usage(Usage(UNSEEN_MODEL, unpriced_calls=-1, unseen=-1))


def _unreported(owner: TrialContext | RunContext) -> list[str]:
    calls: list[str] = owner.shared.setdefault((_unreported, current_role()), [])
    return calls
