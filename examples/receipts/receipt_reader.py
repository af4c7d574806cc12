"""Reads the number and the total off a receipt. It stands in for a vision model, so it needs no key."""

from dataclasses import dataclass
from pathlib import Path

from font import COLUMNS, GLYPHS, dots, inked
from PIL import Image

# Faded print is lighter than this. Raise it to 200 and run again.
INK_BELOW = 128


@dataclass
class Receipt:
    number: str
    total: float | None


def read_receipt(scan: Path) -> Receipt:
    image = Image.open(scan).convert("L")
    number, total = (_line(image, line) for line in range(2))
    return Receipt(number, float(total) if total else None)


def _line(image: Image.Image, line: int) -> str:
    text = ""
    for column in range(COLUMNS):
        seen = [image.getpixel(dot) < INK_BELOW for dot in dots(line, column)]
        text += next(character for character in GLYPHS if inked(character) == seen)
    return text.strip()
