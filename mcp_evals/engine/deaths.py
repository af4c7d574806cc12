"""Says how a worker ended, from its exit code and what it last wrote."""

import re
import signal
from pathlib import Path

from mcp_evals.project.root import relative
from mcp_evals.worker.places import Place

# SIGHUP, SIGINT, SIGKILL and SIGTERM: what a person or the system sends, and no fault of the code.
_SENT_FROM_OUTSIDE = (-1, -2, -9, -15)
_FRAME = re.compile(r'File "(.+?)", line (\d+) in')


def killed_from_outside(code: int | None) -> bool:
    return code in _SENT_FROM_OUTSIDE


def how(code: int | None) -> str:
    if code is None:
        return "ended"
    if code >= 0:
        return f"exited with code {code}"
    try:
        name = signal.Signals(-code).name
    except ValueError:
        return f"was killed by signal {-code}"
    meaning = {"SIGSEGV": " (segmentation fault)", "SIGKILL": " (by hand, or for lack of memory)"}
    return f"was killed by {name}{meaning.get(name, '')}"


def last_place(log: str, root: Path) -> Place | None:
    """The project's innermost frame in the traceback that faulthandler wrote."""
    start = max(log.rfind("Fatal Python error"), log.rfind("Timeout ("))
    if start < 0:
        return None
    for file, line in _FRAME.findall(log[start:]):
        if (
            (root / file).is_relative_to(root)
            and not file.startswith("<")
            and "-packages" not in file
            and "mcp_evals" not in Path(file).parts
        ):
            return Place(relative(root, file), int(line))
    return None
