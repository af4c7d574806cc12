"""The images of a stored case, drawn again at a size fit for an agent's context or a page."""

import io
from collections.abc import Mapping
from typing import Any, NamedTuple

from mcp_evals.core.file_store import FileStore, references_in
from mcp_evals.core.media import FileReference
from mcp_evals.core.settings import Settings

# About 800 tokens for a square image.
AGENT_PIXELS = 768
PAGE_PIXELS = 1600
MOST_FOR_AN_AGENT = 4
# Only these decoders see a file, so a format that can run code, such as SVG or EPS, is never opened.
_FORMATS = {
    "image/png": "PNG",
    "image/jpeg": "JPEG",
    "image/gif": "GIF",
    "image/webp": "WEBP",
    "image/bmp": "BMP",
    "image/tiff": "TIFF",
}
_LARGEST_PNG_BYTES = 100_000


class Picture(NamedTuple):
    """An encoded image that holds nothing but pixels."""

    content: bytes
    media_type: str


class CaseFile(NamedTuple):
    """A file that a case holds, and in which part of it, such as "input"."""

    part: str
    reference: FileReference

    @property
    def is_image(self) -> bool:
        """Whether it is of a kind that `picture` can draw."""
        return self.reference["media_type"] in _FORMATS

    @property
    def caption(self) -> str:
        """Such as "input: receipt.png"."""
        return f"{self.part}: {self.reference.get('name') or self.reference['media_type']}"


def files_of(parts: Mapping[str, Any]) -> list[CaseFile]:
    """Each file once, from a case's stored values by their names, such as {"input": ..., "output": ...}."""
    found: dict[str, CaseFile] = {}
    for part, stored in parts.items():
        for reference in references_in(stored):
            found.setdefault(reference["$file"], CaseFile(part, reference))
    return list(found.values())


def picture(settings: Settings, digest: str, pixels: int) -> Picture | None:
    """The kept image with that hash, at most `pixels` wide and high. None if it is gone or is no image."""
    from PIL import Image, ImageOps

    path = FileStore(settings.store_path).path_of(digest)
    if path is None:
        return None
    try:
        with Image.open(path, formats=list(_FORMATS.values())) as original:
            # Lets a JPEG be decoded at a fraction of its size.
            original.draft(None, (pixels, pixels))
            image = _in_eight_bits(ImageOps.exif_transpose(original) or original)
    except Exception:
        # Pillow's decoders raise many kinds of error for a damaged or oversized image.
        return None
    image.thumbnail((pixels, pixels))
    flat = Image.new("RGB", image.size, "white")
    flat.paste(image, mask=image)
    # Text and diagrams stay sharp as PNG, and photographs are far smaller as JPEG.
    as_png = _encoded(flat, "png")
    return as_png if len(as_png.content) <= _LARGEST_PNG_BYTES else _encoded(flat, "jpeg")


def _in_eight_bits(image: Any) -> Any:
    """Converting a deeper image directly would turn most of it white."""
    if image.mode.startswith(("I", "F")):
        image = image.convert("F")
        lowest, highest = image.getextrema()
        scale = 255 / ((highest - lowest) or 1)
        image = image.point(lambda value: (value - lowest) * scale).convert("L")
    return image.convert("RGBA")


def _encoded(image: Any, format: str) -> Picture:
    buffer = io.BytesIO()
    image.save(buffer, format, quality=80)
    return Picture(buffer.getvalue(), f"image/{format}")
