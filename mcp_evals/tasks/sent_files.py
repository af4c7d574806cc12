"""Files in an input, as another program is sent them."""

import base64
import io
from typing import Any

from mcp_evals.core.context import untracked
from mcp_evals.core.file import File
from mcp_evals.core.file_store import references_in
from mcp_evals.support.errors import HarnessError
from mcp_evals.support.media import image_bytes, is_pil_image, media_type_of
from mcp_evals.support.storable import to_plain


def with_content(value: Any) -> Any:
    """The value as JSON data, in which each file holds its content as base64."""
    plain, files = _plain_and_files(value)
    for file, place in files:
        place.update(_described(file))
    return plain


def refuse_files(value: Any, placeholder: str) -> None:
    """Raise if a value that is to be pasted into text holds a file."""
    if _plain_and_files(value)[1]:
        raise HarnessError(
            f"{{{{{placeholder}}}}} holds a file, which cannot be sent inside text. Make the placeholder a "
            "whole value of the body, or give a function that reads the file."
        )


def _plain_and_files(value: Any) -> tuple[Any, list[tuple[Any, dict[str, Any]]]]:
    """Each file comes with the dict that stands for it. It is read later, since `to_plain` hides errors."""
    files: list[tuple[Any, dict[str, Any]]] = []

    def place_for(item: Any) -> dict[str, Any] | None:
        if not (isinstance(item, File | bytes | bytearray | memoryview | io.IOBase) or is_pil_image(item)):
            return None
        files.append((item, {"media_type": None}))
        return files[-1][1]

    plain = to_plain(value, place_for)
    if reference := next(references_in(plain), None):
        raise HarnessError(
            f"Only the hash of this {reference['media_type']} file is at hand, so it cannot be sent. "
            "Give the case File(path)."
        )
    return plain, files


def _described(file: Any) -> dict[str, Any]:
    content = _content_of(file)
    described = {
        "media_type": media_type_of(content) or "application/octet-stream",
        "size": len(content),
        "base64": base64.b64encode(content).decode(),
    }
    return (
        described | {"name": file.name, "media_type": file.media_type}
        if isinstance(file, File)
        else described
    )


def _content_of(file: Any) -> bytes:
    if isinstance(file, File):
        try:
            # The content is part of the data, so a change to it is no change of code.
            with untracked():
                return file.read_bytes()
        except OSError as problem:
            raise HarnessError(f"Cannot read {file}: {problem.strerror}. Name a readable file.") from None
    if isinstance(file, io.BytesIO):
        return file.getvalue()
    if isinstance(file, io.IOBase):
        raise HarnessError("An open file cannot be sent. Pass File(path), or its bytes.")
    return image_bytes(file) if is_pil_image(file) else bytes(file)
