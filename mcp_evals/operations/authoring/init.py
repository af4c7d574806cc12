"""Sets a project up: settings, an example, and the server's entry for a client."""

import codecs
import sys
from collections.abc import Sequence
from pathlib import Path

from mcp_evals.core.errors import UsageError
from mcp_evals.core.project import inside
from mcp_evals.json_models.files import Initialised
from mcp_evals.operations.authoring.guides import guide
from mcp_evals.scaffold import clients, fixed_files

_SKILL_HEAD = """\
---
name: mcp-evals
description: Write, run and compare evals of this project's AI features with mcp-evals. \
Use it when asked for evals, or whether a prompt, model or code change helped.
---

"""


def init(root: Path, client_names: Sequence[str], *, skill: bool = False) -> Initialised:
    """Every change is worked out before any is made, so that a refusal leaves the project as it was."""
    new = {
        "evals/example_eval.py": fixed_files.EXAMPLE_EVAL,
        "evals/example_cases.csv": fixed_files.EXAMPLE_CASES,
    }
    # One place for settings is enough.
    if not any(
        f"tool.{name}" in _read(root / "pyproject.toml") for name in ("mcp-evals", "mcp_evals", '"mcp-evals"')
    ):
        new = {"mcp-evals.toml": fixed_files.SETTINGS, **new}
    if skill:
        new[".claude/skills/mcp-evals/SKILL.md"] = _SKILL_HEAD + "\n".join(
            map(guide, ("writing-evals", "regressions", "api"))
        )
    texts = {name: _read(root / name) if (root / name).exists() else text for name, text in new.items()}
    for client in client_names:
        name = clients.FILES[client]
        texts[name] = clients.with_entry(client, _read(root / name), sys.executable, root)
    paths, done = {name: inside(root, name) for name in texts}, Initialised(root=str(root), files={})
    for name, text in texts.items():
        path = paths[name]
        done.files[name] = (
            "created" if not path.exists() else "unchanged" if text == _read(path) else "updated"
        )
        if done.files[name] != "unchanged":
            _write(path, text)
    return done


def _read(path: Path) -> str:
    """Line ends, and bytes that are not UTF-8, are kept as they are."""
    try:
        return path.read_bytes().decode("utf-8-sig", "surrogateescape") if path.exists() else ""
    except OSError as problem:
        raise UsageError(f"Cannot read {path}: {problem.strerror}.") from None


def _write(path: Path, text: str) -> None:
    try:
        mark = codecs.BOM_UTF8 if path.exists() and path.read_bytes().startswith(codecs.BOM_UTF8) else b""
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(mark + text.encode("utf-8", "surrogateescape"))
    except OSError as problem:
        raise UsageError(f"Cannot write {path}: {problem.strerror}. Name a writable folder.") from None
