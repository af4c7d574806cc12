"""The pages of the manual that the server and the skill pass on to agents."""

import re
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[2]
# A wheel carries its own copy of these pages; a checkout has them in docs/.
_FOLDER = _PACKAGE / "guides" if (_PACKAGE / "guides").is_dir() else _PACKAGE.parent / "docs"

# Former pages, whose addresses programs may still use, and the page that has the text of each.
MERGED_INTO = {
    "limits": "settings",
    "models": "metering",
    "projects": "installing",
    "versions": "regressions",
}


def guide(name: str) -> str:
    return (_FOLDER / f"{name}.md").read_text(encoding="utf-8")


@cache
def guide_titles() -> dict[str, str]:
    """Each page's title by its name."""
    first_lines = {
        page.stem: page.read_text("utf-8").partition("\n")[0] for page in sorted(_FOLDER.glob("*.md"))
    }
    return {name: line.removeprefix("# ") for name, line in first_lines.items()}


def guide_at(address: str) -> str | None:
    """The page that `evals://NAME` means, or a link such as `datasets.md#files`, however it was resolved."""
    found = re.fullmatch(r"(?:evals://)?(?:([\w-]+)/?|(?:[\w.-]+/)*([\w-]+)\.md/?)(?:#.*)?", address)
    if not found:
        return None
    asked = found[1] or found[2]
    name = MERGED_INTO.get(asked, asked)
    return name if name in guide_titles() else None
