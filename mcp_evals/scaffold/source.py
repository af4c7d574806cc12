"""Python source laid out as formatters would leave it."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

_WIDTH = 88
# What an eval file may define or import for itself, so that a name of the project's must give way.
OWN_NAMES = frozenset(
    [
        *("Case", "Dataset", "Eval", "File", "Score", "TODO", "fixture", "metrics", "scorers", "tasks"),
        *(
            "DATA",
            "LABELS",
            "task",
            "reply",
            "given",
            "made",
            "result",
            "message",
            "history",
            "trace",
            "deps",
        ),
        *(
            "answered",
            "known_label",
            "sensible_length",
            "final_state",
            "has_answer",
            "has_no_answer",
            "DECLINES",
        ),
        *("Path", "Image", "BytesIO", "loads", "literal_eval"),
    ]
)


def literal(value: Any) -> str:
    """A string, number, boolean or None as source, in double quotes where that needs no more escapes."""
    if isinstance(value, str) and ('"' not in value or "'" in value):
        return json.dumps(value, ensure_ascii=not value.isprintable())
    return repr(value)


def snake_case(words: str) -> str:
    """support_bot for SupportBot, and bot_reply for Bot.reply."""
    spaced = re.sub(r"(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", words)
    return re.sub(r"\W+", "_", spaced).lower().strip("_")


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
    """The text, one level further in."""
    return "\n".join("    " + line for line in text.split("\n"))


@dataclass
class Source:
    """An eval file that is being put together. Each group of imports holds names by their module."""

    docstring: str
    ours: set[str] = field(default_factory=lambda: {"Eval"})
    standard: dict[str, set[str]] = field(default_factory=dict)
    third_party: dict[str, set[str]] = field(default_factory=dict)
    theirs: dict[str, set[str]] = field(default_factory=dict)
    # Of the standard library, imported whole.
    modules: set[str] = field(default_factory=set)
    # Django's settings module. It is set up before the project's code is imported.
    django: str | None = None
    constants: list[str] = field(default_factory=list)
    functions: list[str] = field(default_factory=list)

    def imported(self, module: str, name: str) -> str:
        """Import a name of the project, and return it, or its alias if it clashes with the file's own."""
        if name not in OWN_NAMES:
            alias = name
        elif name.isupper():
            alias = f"{name}_"
        else:
            alias = f"{name}UnderTest" if name[0].isupper() else f"{name}_under_test"
        if all(part.isidentifier() for part in module.split(".")):
            self.theirs.setdefault(module, set()).add(name if alias == name else f"{name} as {alias}")
        else:
            # An import statement cannot name a file such as 1_agent.py.
            load = self.from_standard_library("importlib", "import_module")
            if (binding := f"{alias} = {load}({literal(module)}).{name}") not in self.constants:
                self.constants.insert(0, binding)
        return alias

    def from_standard_library(self, module: str, name: str) -> str:
        """Import the name, and return it."""
        self.standard.setdefault(module, set()).add(name)
        return name

    def text(self, ending: str) -> str:
        """The whole file, which closes with `ending`."""
        groups = (self.standard, {"mcp_evals": self.ours, **self.third_party}, self.theirs)
        imports = [
            "\n".join(
                line for module in sorted(group, key=str.lower) for line in _imports(module, group[module])
            )
            for group in groups
        ]
        whole = sorted(self.modules | {"os"} if self.django else self.modules)
        imports[0] = "\n".join([*(f"import {name}" for name in whole), imports[0]]).strip()
        if self.django:
            imports[0] = f"# ruff: noqa: E402\n{imports[0]}"
            imports[1] = f"import django\n{imports[1]}"
            setting = bracketed(
                "os.environ.setdefault(", ['"DJANGO_SETTINGS_MODULE"', literal(self.django)], ")"
            )
            imports.insert(2, f"{setting}\ndjango.setup()")
        head = "\n\n".join(filter(None, [f'"""{self.docstring}"""', *imports, *self.constants]))
        gap = "\n\n\n" if self.functions else "\n\n"
        return gap.join([head, *self.functions, ending]) + "\n"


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
