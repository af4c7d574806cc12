"""Turns an image into what a person would see: upright, and with 8 bits to a channel."""

import io
import re
from typing import Any

from mcp_evals.llm.errors import UnsendableFileError
from mcp_evals.support.delegation import delegated

# EXIF's entry for an orientation other than upright, in either byte order.
_TURNED = re.compile(rb"\x01\x12\0\x03\0\0\0\x01\0[\x02-\x08]|\x12\x01\x03\0\x01\0\0\0[\x02-\x08]\0")
_PNG_OF_16_BITS = re.compile(rb"\x89PNG.{20}\x10", re.DOTALL)


def as_viewers_show(content: bytes) -> bytes:
    """Providers differ in how they read a turned or a 16-bit file. Any other is returned as it is."""
    return _redrawn(content) if _PNG_OF_16_BITS.match(content) or _TURNED.search(content) else content


def as_png(image: Any) -> bytes:
    """A PIL image as a PNG file."""
    return _saved(image, "png")


@delegated()
def _redrawn(content: bytes) -> bytes:
    from PIL import Image

    try:
        image = Image.open(io.BytesIO(content))
        return _saved(image, "png" if image.format in ("PNG", "WEBP", "GIF") else "jpeg")
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as problem:
        raise UnsendableFileError(f"An image cannot be read ({problem}). Save it again.") from None


def _saved(image: Any, file_format: str) -> bytes:
    from PIL import ImageOps

    image = ImageOps.exif_transpose(image)
    if image.mode.startswith(("I", "F")):
        image = _with_8_bits(image)
    elif image.mode not in ("1", "L", "LA", "P", "RGB", "RGBA"):
        image = image.convert("RGB")
    buffer = io.BytesIO()
    image.save(buffer, file_format, quality=95)
    return buffer.getvalue()


def _with_8_bits(image: Any) -> Any:
    """Pillow's own conversion makes white of every value over 255."""
    numbers = image if image.mode == "F" else image.convert("I")
    lowest, highest = numbers.getextrema()
    # With 12 bits or fewer in use, all would be nearly black.
    if image.mode == "F" or lowest < 0 or not (highest == 0 or 4096 <= highest <= 65535):
        raise UnsendableFileError(
            f"An image of mode {image.mode} has values from {lowest:g} to {highest:g}, and does not say "
            "which is white. Scale it to 8 bits."
        )
    return numbers.point(lambda value: value / 257 + 0.5).convert("L")
