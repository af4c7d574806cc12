"""Recognises files by their content, and describes one in the small dict that stands for it in history."""

import hashlib
import io
import re
import sys
from collections.abc import Callable
from typing import Any, Literal, NotRequired, TypedDict, TypeGuard

FileReference = TypedDict(
    "FileReference",
    {
        # The SHA-256 of the content. For a PIL image, that of its pixels.
        "$file": str,
        "name": NotRequired[str],
        "media_type": str,
        "size": NotRequired[int],
        # What the value was, where it was not a `File`.
        "from": NotRequired[Literal["bytes", "PIL"]],
    },
)

DIGEST = re.compile("[0-9a-f]{64}")
# How many bytes `media_type_of` needs.
SIGNATURE_BYTES = 32

_SIGNATURES = {
    "image/png": rb"\x89PNG\r\n\x1a\n",
    "image/jpeg": rb"\xff\xd8\xff",
    "image/gif": rb"GIF8[79]a",
    "image/webp": rb"RIFF....WEBP",
    "image/bmp": rb"BM....\0\0\0\0",
    "image/tiff": rb"II\*\0|MM\0\*",
    "image/avif": rb"....ftypavi[fs]",
    "image/heic": rb"....ftyphei[cx]",
    "application/pdf": rb"%PDF-",
    "audio/wav": rb"RIFF....WAVE",
    "audio/mpeg": rb"ID3[\x02-\x04]\0",
    "audio/ogg": rb"OggS\0",
    "audio/flac": rb"fLaC[\0\x80]",
}
_PNG_MODES = ("1", "L", "LA", "P", "RGB", "RGBA", "I;16")


def media_type_of(content: bytes) -> str | None:
    """The type of an image, PDF or sound that starts with these bytes, such as "image/png"."""
    start = content[:SIGNATURE_BYTES]
    return next((name for name, mark in _SIGNATURES.items() if re.match(mark, start, re.DOTALL)), None)


def is_reference(plain: Any) -> TypeGuard[FileReference]:
    """Whether this plain data stands for a file."""
    if type(plain) is not dict or "media_type" not in plain:
        return False
    digest = plain.get("$file")
    return isinstance(digest, str) and bool(DIGEST.fullmatch(digest))


def with_files_as(plain: Any, replace: Callable[[FileReference], Any]) -> Any:
    """A copy of plain data with what `replace` gives in place of each file."""
    if is_reference(plain):
        return replace(plain)
    if isinstance(plain, dict):
        return {key: with_files_as(item, replace) for key, item in plain.items()}
    return [with_files_as(item, replace) for item in plain] if isinstance(plain, list) else plain


def with_files_by_name(plain: Any) -> Any:
    """Plain data with a short text such as "<file a.png 3fa2c1>" in place of each file, for a message."""
    return with_files_as(
        plain, lambda file: f"<file {file.get('name') or file['media_type']} {file['$file'][:6]}>"
    )


def is_pil_image(value: Any) -> bool:
    """Whether the value is a PIL image. Pillow is not imported to find out."""
    module = sys.modules.get("PIL.Image")
    return module is not None and isinstance(value, module.Image)


def image_reference(image: Any) -> FileReference:
    """A PIL image is known by its pixels, since their encoding varies with Pillow's release."""
    layout = (image.mode, image.size, image.getpalette(None), image.info.get("transparency"))
    digest = hashlib.sha256(repr(layout).encode())
    digest.update(image.tobytes())
    return {"$file": digest.hexdigest(), "media_type": f"image/{_lossless_format(image)}", "from": "PIL"}


def image_bytes(image: Any) -> bytes:
    """A PIL image without loss: as PNG, or as TIFF for the modes that PNG lacks."""
    buffer = io.BytesIO()
    image.save(buffer, _lossless_format(image))
    return buffer.getvalue()


def bytes_reference(content: bytes) -> FileReference | None:
    """None unless the bytes are an image, a PDF or a sound."""
    media_type = media_type_of(content)
    if media_type is None:
        return None
    digest = hashlib.sha256(content).hexdigest()
    return {"$file": digest, "media_type": media_type, "size": len(content), "from": "bytes"}


def _lossless_format(image: Any) -> str:
    return "png" if image.mode in _PNG_MODES else "tiff"
