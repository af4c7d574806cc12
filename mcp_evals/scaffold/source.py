"""Python source laid out as formatters would leave it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

_WIDTH = 88


def literal(value: Any) -> str:
    if isinstance(value, str):
        return (
            json.dumps(value, ensure_ascii=not value.isprintable())
            if '"' not in value or "'" in value
            else repr(value)
        )
    return repr(value)


def bracketed(
    opening: str, items: Sequence[str], closing: str, indent: int = 0, *, spread: bool = False
) -> str:
    """On one line if it fits at this indent, else an item a line."""
    flat = opening + ", ".join(items) + closing
    if not items or (not spread and indent + len(flat) < _WIDTH and "\n" not in flat):
        return flat
    lines = [item if item.lstrip().startswith("#") and "\n" not in item else f"{item}," for item in items]
    return "\n".join([opening, *("    " + row for line in lines for row in line.split("\n")), closing])


def indented(text: str) -> str:
    return "\n".join("    " + line for line in text.split("\n"))


@dataclass
class Source:
    docstring: str
    ours: set[str] = field(default_factory=lambda: {"Eval"})
    theirs: dict[str, set[str]] = field(default_factory=dict)
    constants: list[str] = field(default_factory=list)
    functions: list[str] = field(default_factory=list)

    def imported(self, module: str, name: str) -> str:
        """The name to use for it, which differs if it would clash with one of this file's own."""
        clashes = name in (
            "Case",
            "Dataset",
            "Eval",
            "Score",
            "TODO",
            "scorers",
            "task",
            "given",
            "DATA",
            "LABELS",
        )
        alias = name + ("_" if name.isupper() else "UnderTest" if name[0].isupper() else "_under_test")
        self.theirs.setdefault(module, set()).add(f"{name} as {alias}" if clashes else name)
        return alias if clashes else name

    def text(self, ending: str) -> str:
        own = [line for module, names in sorted(self.theirs.items()) for line in _imports(module, names)]
        head = [
            f'"""{self.docstring}"""',
            "\n".join(_imports("mcp_evals", self.ours)),
            "\n".join(own),
            *self.constants,
        ]
        return ("\n\n\n" if self.functions else "\n\n").join(
            ["\n\n".join(filter(None, head)), *self.functions, ending]
        ) + "\n"


def _imports(module: str, names: set[str]) -> list[str]:
    # Constants, then classes, then functions, with each alias on a line of its own: isort's order.
    ordered = sorted(
        names, key=lambda name: (not name.split()[0].isupper(), not name[0].isupper(), name.lower())
    )
    groups = [
        [name for name in ordered if " as " not in name],
        *([name] for name in ordered if " as " in name),
    ]
    lines = []
    for group in sorted(filter(None, groups), key=lambda group: ordered.index(group[0])):
        flat = f"from {module} import {', '.join(group)}"
        lines.append(
            flat if len(flat) <= _WIDTH else bracketed(f"from {module} import (", group, ")", spread=True)
        )
    return lines
