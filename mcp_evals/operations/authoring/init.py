"""Sets a project up: settings, an example, and the server's entry for a client."""

import codecs
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mcp_evals.json_models.files import Initialised
from mcp_evals.operations.authoring.guides import guide
from mcp_evals.project.root import inside
from mcp_evals.scaffold import clients, fixed_files
from mcp_evals.scaffold.launching import launch_for
from mcp_evals.support.errors import UsageError

_SKILL_HEAD = """\
---
name: mcp-evals
description: Write, run and compare evals of this project's AI features with mcp-evals. \
Use it when asked for evals, or whether a prompt, model or code change helped.
---

"""
_CODEX_APPROVAL = (
    "Codex asks before each run, and `codex exec` refuses it. To allow it without asking, add "
    'default_tools_approval_mode = "approve" to the entry.'
)


class Setup(NamedTuple):
    done: Initialised
    # What the user should know about the entries that were written.
    notes: list[str]


def init(root: Path, client_names: Sequence[str], *, skill: bool = False) -> Setup:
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
    launch = launch_for(root)
    chosen = [clients.CLIENTS[name] for name in client_names]
    for client in chosen:
        texts[client.file] = clients.with_entry(client, _read(root / client.file), launch, root)
    paths, done = {name: inside(root, name) for name in texts}, Initialised(root=str(root), files={})
    for name, text in texts.items():
        path = paths[name]
        if path.exists() and text == _read(path):
            done.files[name] = "unchanged"
            continue
        done.files[name] = "updated" if path.exists() else "created"
        _write(path, text)
    notes = []
    if launch.caveat and any(done.files[client.file] != "unchanged" for client in chosen):
        notes.append(launch.caveat)
    if "codex" in client_names:
        notes.append(_CODEX_APPROVAL)
    return Setup(done, notes)


def entry_warnings(root: Path) -> list[str]:
    """A sentence for each client whose entry for the server is faulty, with the command that repairs it."""
    warnings = []
    for name, client in clients.CLIENTS.items():
        with suppress(UsageError):
            if faults := clients.faults_of(client, _read(root / client.file), root):
                warnings.append(
                    f"The server's entry in {client.file} {', and '.join(faults)}. "
                    f"Repair it with: mcp-evals init --client {name}"
                )
    return warnings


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
