"""Keeps one copy of each file of a case or an output in a folder beside the history, named by its hash."""

import hashlib
import io
import os
import threading
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from mcp_evals.core.context import RunContext, current_run, untracked
from mcp_evals.core.file import FILE_BYTES, File
from mcp_evals.support import media
from mcp_evals.support.errors import DataError
from mcp_evals.support.media import FileReference
from mcp_evals.support.storable import to_stored


class FileStore:
    """The files of one history. Any number of processes may add to it at once."""

    def __init__(self, history_path: Path) -> None:
        self.folder = history_path.with_name(history_path.name + "-files")

    def path_of(self, digest: str) -> Path | None:
        """Where the content with this hash is, if it is kept."""
        path = self.folder / digest
        return path if media.DIGEST.fullmatch(digest) and path.is_file() else None

    def keep(self, digest: str, read: Callable[[], bytes]) -> None:
        """Store the content unless it is there. Either way it counts as just used, so `clean` spares it."""
        path = self.folder / digest
        try:
            os.utime(path)
            return
        except FileNotFoundError:
            self.folder.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f"{digest}.{os.getpid()}-{threading.get_ident()}.partial")
        try:
            partial.write_bytes(read())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def restore(self, reference: FileReference) -> Any:
        """The `File`, bytes or PIL image that the reference stands for."""
        name, path = reference.get("name", reference["media_type"]), self.path_of(reference["$file"])
        if path is None:
            raise DataError(f"History has no copy of the file {name}. Run afresh.")
        if reference.get("from") == "bytes":
            return path.read_bytes()
        if reference.get("from") == "PIL":
            from PIL import Image

            return Image.open(io.BytesIO(path.read_bytes())).copy()
        import shutil
        import tempfile

        # A copy under its own name, so that a scorer sees its suffix and cannot harm the original.
        folder = Path(tempfile.mkdtemp(prefix="mcp-evals-file-"))
        file = File(shutil.copyfile(path, folder / Path(name).name))
        weakref.finalize(file, shutil.rmtree, folder, ignore_errors=True)
        return file


def to_stored_with_files(value: Any) -> Any:
    """As `to_stored`, but a `File`, a PIL image or an image's bytes go to the current run's file store."""
    return to_stored(value, keep_file=keep_file)


def with_files_restored(stored: Any, store: FileStore) -> Any:
    """Stored data with each file in it given back as what it was."""
    return media.with_files_as(stored, store.restore)


def case_files(run: RunContext) -> set[str]:
    """The paths of the files that are part of the run's cases. They count as data, not as code."""
    paths: set[str] = run.shared.setdefault(case_files, set())
    return paths


def references_in(stored: Any) -> Iterator[FileReference]:
    """Each file that stored data holds, in order."""
    if media.is_reference(stored):
        yield stored
    elif isinstance(stored, dict):
        yield from references_in(list(stored.values()))
    elif isinstance(stored, list):
        for item in stored:
            yield from references_in(item)


def keep_file(value: Any) -> FileReference | None:
    """Store the value if it is a `File`, a PIL image or an image's bytes, and return what stands for it."""
    reference: FileReference | None = None
    if isinstance(value, File):
        reference = value.stored_form()
    elif isinstance(value, bytes | bytearray | memoryview):
        reference = media.bytes_reference(bytes(value))
    elif media.is_pil_image(value):
        reference = media.image_reference(value)
    run = current_run()
    if run and isinstance(value, File):
        case_files(run).add(str(value))
    if reference is None or run is None or run.remote:
        return reference
    try:
        with untracked():
            FileStore(run.settings.store_path).keep(reference["$file"], lambda: _content_of(value, reference))
    except (OSError, DataError) as problem:
        reason = getattr(problem, "strerror", None) or problem
        run.warn(f"History keeps no copy of a file, so it cannot be shown or scored again: {reason}.")
    return reference


def _content_of(value: Any, reference: FileReference) -> bytes:
    if isinstance(value, File):
        content = value.read_bytes()
        if hashlib.sha256(content).hexdigest() != reference["$file"]:
            raise DataError("it changed while it was read. Give each output a path of its own")
    elif reference.get("from") == "PIL":
        content = media.image_bytes(value)
    else:
        content = bytes(value)
    if len(content) > FILE_BYTES:
        raise DataError(f"it is over the limit of {FILE_BYTES >> 20} MB")
    return content
