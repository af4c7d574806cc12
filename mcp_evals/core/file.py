"""An image, PDF or other file as part of a case or an output."""

import hashlib
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from mcp_evals.core.case import TODO
from mcp_evals.core.context import current_run, current_trial, untracked
from mcp_evals.support import limits
from mcp_evals.support.errors import DataError
from mcp_evals.support.media import SIGNATURE_BYTES, FileReference, media_type_of
from mcp_evals.support.text import show

FILE_BYTES = limits.RECORD_BYTES

if TYPE_CHECKING:
    _LocalPath = Path
else:
    # Before Python 3.12, only PosixPath and WindowsPath can be subclassed.
    _LocalPath = type(Path())


class _Content(NamedTuple):
    sha256: str
    size: int
    # Only what the first bytes prove.
    media_type: str | None
    modified_ns: int


class File(_LocalPath):
    """A `pathlib.Path` that is known by its content, so that renaming the file keeps a case's id.

    A relative path starts at the eval file's folder. The file must exist and hold at most 64 MB. History
    keeps one copy of it, and judges and `llm` send an image or PDF to the model as such.
    """

    _content: _Content | None = None

    def __new__(cls, path: str | os.PathLike[str]) -> "File":
        if path is TODO:
            # As scaffold leaves it. The case is skipped until the path is filled in.
            return cast(File, TODO)
        if not isinstance(path, str | os.PathLike):
            raise DataError(f'File takes a path, as in File("scans/a.png"), not {show(path)}.')
        place = locate(path, Path(sys._getframe(1).f_code.co_filename))
        if not on_cluster():
            _check(place)
        return _file_at(str(place))

    def __init__(self, path: str | os.PathLike[str]) -> None:
        """`__new__` has set the path."""

    @property
    def sha256(self) -> str:
        """The hash of the content, in hexadecimal."""
        return self._current_content().sha256

    @property
    def size(self) -> int:
        """The number of bytes."""
        return self._current_content().size

    @property
    def media_type(self) -> str:
        """Such as "image/png". The content decides for images and PDFs, and the suffix for the rest."""
        if proven := self._current_content().media_type:
            return proven
        import mimetypes

        guess = mimetypes.guess_type(self.name)[0] or ""
        claims_too_much = guess == "application/pdf" or (guess.startswith("image/") and "svg" not in guess)
        return "application/octet-stream" if claims_too_much or not guess else guess

    def stored_form(self) -> FileReference:
        """What stands for the file in history."""
        content = self._current_content()
        return {
            "name": self.name,
            "media_type": self.media_type,
            "size": content.size,
            "$file": content.sha256,
        }

    def _current_content(self) -> _Content:
        """Read again only after a change. A file that has been removed is what it last was."""
        known = self._content
        try:
            status = os.stat(self)
            if known and (known.size, known.modified_ns) == (status.st_size, status.st_mtime_ns):
                return known
            # The content is part of the data, so a change to it is no change of code.
            with untracked(), open(self, "rb") as file:
                media_type = media_type_of(file.read(SIGNATURE_BYTES))
                file.seek(0)
                digest = hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as problem:
            if known:
                return known
            raise DataError(f"Cannot read {self}: {problem.strerror}. Name a readable file.") from None
        self._content = _Content(digest, status.st_size, media_type, status.st_mtime_ns)
        return self._content

    def __eq__(self, other: object) -> bool:
        return self.sha256 == other.sha256 if isinstance(other, File) else Path(str(self)) == other

    def __hash__(self) -> int:
        return hash(self.sha256)

    def __reduce__(self) -> tuple[Any, ...]:
        run = current_run()
        return _unpickled, (str(self), self._content, str(run.settings.root) if run else None)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        """Lets a user's model have a field of this type."""
        from pydantic_core import core_schema

        return core_schema.no_info_plain_validator_function(
            lambda value: value if isinstance(value, File) else File(value),
            serialization=core_schema.to_string_ser_schema(),
        )

    def with_segments(self, *segments: str | os.PathLike[str]) -> Any:
        """Makes a path that is derived from a file, such as its parent, an ordinary one."""
        return Path(*segments)

    # Python 3.11 derives paths through these two instead.
    if sys.version_info < (3, 12):

        @classmethod
        def _from_parts(cls, *arguments: Any) -> Any:
            return _LocalPath._from_parts(*arguments)  # type: ignore[attr-defined]

        @classmethod
        def _from_parsed_parts(cls, *arguments: Any) -> Any:
            return _LocalPath._from_parsed_parts(*arguments)  # type: ignore[attr-defined]


def _file_at(path: str, content: _Content | None = None) -> File:
    file = object.__new__(File)
    if sys.version_info < (3, 12):
        file._drv, file._root, file._parts = File._parse_args([path])  # type: ignore[attr-defined]
    else:
        Path.__init__(file, path)
    file._content = content
    return file


def _unpickled(path: str, content: _Content | None, project_root: str | None) -> File:
    """On a cluster, the project's files are in a copy of the project."""
    run = current_run()
    if run and run.remote and project_root and Path(path).is_relative_to(project_root):
        shipped = run.settings.root / Path(path).relative_to(project_root)
        if shipped.is_file():
            return _file_at(str(shipped), content)
    return _file_at(path, content)


def _check(path: Path) -> None:
    if not path.is_file():
        raise DataError(f"{path} is not a file. For the files in a folder, use Dataset.from_folder.")
    if (size := path.stat().st_size) > FILE_BYTES:
        raise DataError(
            f"{path.name} has {size:,} bytes, and the limit for a File is {FILE_BYTES >> 20} MB. "
            "Make it smaller, or pass a plain Path, of which history keeps no copy."
        )


def on_cluster() -> bool:
    """Whether the cases arrive from another machine, so that the files that they came from may be absent."""
    return bool((run := current_run()) and run.remote)


def locate(path: str | os.PathLike[str], calling_file: Path) -> Path:
    """Where a path that a user's code names is: by the eval file, by that code, or in the working folder."""
    given, run = Path(path).expanduser(), current_run()
    folders = [Path.cwd()]
    if not given.is_absolute():
        if calling_file.is_file():
            folders.insert(0, calling_file.absolute().parent)
        if run and run.eval_folder:
            folders.insert(0, run.eval_folder)
        if current_trial():
            # A task means the file that it has just written.
            folders.insert(0, Path.cwd())
    places = [Path(os.path.abspath(folder / given)) for folder in folders]
    for place in places:
        if os.path.exists(place) or on_cluster():
            return place
    raise DataError(f"There is no file {places[0]}. A relative path starts at the eval file's folder.")
