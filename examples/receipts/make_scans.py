"""Draws the receipts in scans/, each with its right answer beside it. Every fourth one has faded."""

import json
import random
from pathlib import Path

from font import DOT_PIXELS, dots, inked
from PIL import Image, ImageDraw


def draw(lines: list[str], ink: int) -> Image.Image:
    image = Image.new("L", (27 * DOT_PIXELS, 16 * DOT_PIXELS), 245)
    pen = ImageDraw.Draw(image)
    for line, text in enumerate(lines):
        for column, character in enumerate(text):
            for (x, y), is_inked in zip(dots(line, column), inked(character), strict=True):
                if is_inked:
                    pen.rectangle((x, y, x + DOT_PIXELS - 1, y + DOT_PIXELS - 1), ink)
    return image


if __name__ == "__main__":
    folder, chance = Path(__file__).with_name("scans"), random.Random(0)
    folder.mkdir(exist_ok=True)
    for count in range(1, 25):
        number, total = str(chance.randrange(1000, 10_000)), chance.randrange(100, 30_000) / 100
        scan = folder / f"receipt-{count:02}.png"
        draw([number, f"{total:.2f}"], ink=20 if count % 4 else 170).save(scan)
        scan.with_suffix(".json").write_text(json.dumps({"number": number, "total": total}) + "\n")
