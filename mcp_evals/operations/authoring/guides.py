"""The pages of the manual that the server and the skill pass on to agents."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[2]


def guide(name: str) -> str:
    """A wheel carries its own copy of these pages; a checkout has them in docs/."""
    packaged = _PACKAGE / "guides" / f"{name}.md"
    return (packaged if packaged.exists() else _PACKAGE.parent / "docs" / f"{name}.md").read_text(
        encoding="utf-8"
    )
