"""Which pages of the manual there are, and which of them an address means."""

import re
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[2]


@cache
def guide_titles() -> dict[str, str]:
    """Each page's title by its name. A wheel carries its own copy of the pages; a checkout has docs/."""
    folder = _PACKAGE / "guides" if (_PACKAGE / "guides").is_dir() else _PACKAGE.parent / "docs"
    first_lines = {
        page.stem: page.read_text("utf-8").partition("\n")[0] for page in sorted(folder.glob("*.md"))
    }
    return {name: line.removeprefix("# ") for name, line in first_lines.items()}


def guide_at(address: str) -> str | None:
    """The page that `evals://NAME` means, or a link such as `datasets.md#files`, however it was resolved."""
    found = re.fullmatch(r"(?:evals://)?(?:([\w-]+)/?|(?:[\w.-]+/)*([\w-]+)\.md/?)(?:#.*)?", address)
    name = found and (found[1] or found[2])
    return name if name in guide_titles() else None
