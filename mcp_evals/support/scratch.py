"""Temporary folders that bear their process's id, so that they can be removed after it was killed."""

import os
import shutil
import stat
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any


def scratch_folder() -> Path:
    return Path(tempfile.mkdtemp(prefix=f"mcp-evals-{os.getpid()}-")).resolve()


def remove_scratch_of(process: int) -> None:
    with suppress(OSError):
        for name in os.listdir(folder := tempfile.gettempdir()):
            if name.startswith(f"mcp-evals-{process}-"):
                remove(Path(folder, name))


def remove(path: Path) -> None:
    """Remove a file, a link or a folder, even a read-only one."""

    def make_writable_and_retry(remove: Any, name: str, _: Any) -> None:
        # Git's objects are read-only, which stops Windows, and a read-only folder stops every system.
        for place in (os.path.dirname(name), name):
            if not os.path.islink(place):
                os.chmod(place, stat.S_IRWXU)
        remove(name)

    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, onerror=make_writable_and_retry)
    else:
        path.unlink(missing_ok=True)
