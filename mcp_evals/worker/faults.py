"""Describes an exception by the user's own frames."""

import gc
import os
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple

from mcp_evals.core.context import current_run
from mcp_evals.project.root import package_folder, relative
from mcp_evals.support import limits
from mcp_evals.support.errors import EvalsError
from mcp_evals.support.text import shorten
from mcp_evals.worker.places import Place

_OURS = str(Path(__file__).parents[1]) + os.sep
_STANDARD_LIBRARY = os.path.dirname(os.__file__) + os.sep
_PLUMBING = (
    "<frozen ",
    *(_STANDARD_LIBRARY + name for name in ("asyncio", "concurrent", "contextlib", "importlib", "threading")),
)
_HTTP_LIBRARY = re.compile(
    r"-packages/(http(x|core)2?|urllib3|aiohttp)/|^" + re.escape(_STANDARD_LIBRARY) + r"http/client\.py"
)
_MOST_FRAMES = 30
_THREAD_IDS = re.compile(r"\. The object was created in thread id (\d+) and this is thread id (\d+)\.?")
# Errors that come from the way a run calls code.
_REMEDIES = {
    "EOF when reading a line": "stdin is empty in a run",
    "SQLite objects created in a thread": "pass check_same_thread=False to sqlite3.connect",
    "same thread": "create, use and close it inside one function",
    "only works in main thread": "set concurrency=1",
    "no current event loop": "make the task async def",
    "Event loop is closed": "make the task async def, so that all cases share one loop",
}


class Frame(NamedTuple):
    file: str
    line: int
    function: str


Frames = list[Frame]


class Imposed(Exception):
    """A failure that the engine records for a step which never returned: a timeout or a crash."""

    # The step was waiting for a model or for an HTTP reply.
    outage = False


def _users(frames: Iterable[tuple[FrameType, int]]) -> Frames:
    found = [Frame(frame.f_code.co_filename, line or 0, frame.f_code.co_name) for frame, line in frames]
    return [frame for frame in found if not frame.file.startswith((_OURS, *_PLUMBING))]


def frames_of(error: BaseException) -> Frames:
    import traceback

    return _users(traceback.walk_tb(error.__traceback__))


def place(frames: Frames, root: Path) -> Place | None:
    """The innermost frame of the project, rather than of a library that it called."""
    if not frames:
        return None
    own = [f for f in frames if "-packages" not in f.file and not f.file.startswith((_STANDARD_LIBRARY, "<"))]
    innermost = (own or frames)[-1]
    return Place(relative(root, innermost.file), innermost.line)


def at(frames: Frames, root: Path) -> str:
    found = place(frames, root)
    return f" at {found}" if found else ""


def is_in_http_call(frames: Frames, task: Any) -> bool:
    """Whether a thread with these frames, or that async task, is inside a library that speaks HTTP."""
    files = [frame.file for frame in frames]
    awaited = task and task.get_coro()
    while code := getattr(awaited, "cr_code", None):
        files.append(code.co_filename)
        awaited = awaited.cr_await
    return any(_HTTP_LIBRARY.search(file) for file in files)


def frames_of_thread(thread: int) -> Frames:
    import traceback

    # Python 3.11 deadlocks if a collection inside this call frees a threading.local.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        frame = sys._current_frames().get(thread)
    finally:
        if was_collecting:
            gc.enable()
    return _users(traceback.walk_stack(frame))[::-1] if frame else []


def threads_named(error: BaseException) -> set[int]:
    """If SQLite refused a call from another thread, the two threads."""
    try:
        found = _THREAD_IDS.search(str(error))
    except Exception:
        return set()
    return set(map(int, found.groups())) if found else set()


def headline(error: BaseException) -> str:
    try:
        text = shorten(str(error), limits.REASON_CHARACTERS)
    except Exception:
        text = ""
    if isinstance(error, EvalsError | Imposed):
        return text
    if isinstance(error, SystemExit):
        return f"SystemExit: called sys.exit({text})"
    if isinstance(error, BaseExceptionGroup):
        text += f", first {headline(error.exceptions[0])}"
    if isinstance(error, ModuleNotFoundError) and (run := current_run()):
        from mcp_evals.worker.loading.remedies import import_remedy

        folder = package_folder((run.eval_folder or run.settings.root) / "eval.py", run.settings.root)
        text += f". {import_remedy(error.name or '', folder, run.settings)}"
    if threads_named(error):
        # The ids would make each case's error a different one, and push the remedy out of sight.
        text = _THREAD_IDS.sub("", text)
    text += next((f" ({remedy})" for sign, remedy in _REMEDIES.items() if sign in text), "")
    return f"{type(error).__name__}: {text}" if text else type(error).__name__


def describe(error: BaseException, root: Path) -> str:
    return headline(error) + at(frames_of(error), root)


def user_traceback(error: BaseException, root: Path, depth: int = 0) -> str:
    """As Python prints it, less our own frames. Empty if none of the user's is left."""
    import linecache

    frames = frames_of(error)
    if not frames:
        return ""
    lines = ["Traceback (most recent call last):"]
    if len(frames) > _MOST_FRAMES:
        lines.append(f"  ({len(frames) - _MOST_FRAMES} earlier frames)")
    for file, line, function in frames[-_MOST_FRAMES:]:
        lines.append(f'  File "{relative(root, file)}", line {line}, in {function}')
        if source := linecache.getline(file, line).strip():
            lines.append(f"    {shorten(source, 200)}")
    cause = error.__cause__ or (None if error.__suppress_context__ else error.__context__)
    earlier = user_traceback(cause, root, depth + 1) if cause and depth < 3 else ""
    return (f"{earlier}\n\nWhich led to:\n\n" if earlier else "") + "\n".join([*lines, headline(error)])
