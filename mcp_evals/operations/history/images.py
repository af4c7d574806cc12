"""The images of a stored case, drawn again at a size fit for an agent's context or a page."""

import io
from typing import Any, NamedTuple

from mcp_evals.core.file_store import FileStore, references_in
from mcp_evals.json_models.results import CaseResult
from mcp_evals.project.settings import Settings
from mcp_evals.support.media import FileReference
from mcp_evals.support.text import listing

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


def files_of(case: CaseResult) -> list[CaseFile]:
    """Each file that the case holds, once, starting with those of its input."""
    parts = {"input": case.input, "expected": case.expected}
    for number, trial in enumerate(case.trials):
        parts[f"output of trial {number}" if len(case.trials) > 1 else "output"] = trial.output
    parts["metadata"] = case.metadata
    found: dict[str, CaseFile] = {}
    for part, stored in parts.items():
        for reference in references_in(stored):
            found.setdefault(reference["$file"], CaseFile(part, reference))
    return list(found.values())


class Attachments(NamedTuple):
    """The pictures that go with a reply about a case, and a line that says which is which."""

    pictures: list[Picture]
    note: str


def attachments(settings: Settings, case: CaseResult) -> Attachments:
    """The case's first few images, scaled down for an agent."""
    images = [file for file in files_of(case) if file.is_image]
    pictures, shown = [], []
    lacking = [file.caption for file in images[MOST_FOR_AN_AGENT:]]
    for file in images[:MOST_FOR_AN_AGENT]:
        if found := picture(settings, file.reference["$file"], AGENT_PIXELS):
            pictures.append(found)
            shown.append(file.caption)
        else:
            lacking.append(f"{file.caption} (damaged, or not kept)")
    sentences = [f"Images attached, in order: {listing(shown)}."] if shown else []
    if lacking:
        sentences.append(f"Images not attached: {listing(lacking, 5)}.")
    return Attachments(pictures, " ".join(sentences))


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
