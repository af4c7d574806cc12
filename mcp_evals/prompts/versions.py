"""A prompt's versions: all in the history, and the promoted ones in a file that is committed."""

import hashlib
import json
import os
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

from mcp_evals.core.context import untracked
from mcp_evals.project.settings import Settings
from mcp_evals.store import prompts
from mcp_evals.store.database import History
from mcp_evals.support.decoding import read_text
from mcp_evals.support.errors import PromptNotFoundError, SettingsError, UsageError
from mcp_evals.support.text import did_you_mean, listing

_FILE_FORMAT = 1
_PROMOTIONS_KEPT = 10


@dataclass(frozen=True)
class Version:
    """One text of a named prompt."""

    name: str
    content: str
    # None until the history has it.
    number: int | None = None
    created_at: str | None = None
    note: str | None = None

    @cached_property
    def hash(self) -> str:
        """Line ends, trailing or surrounding white space, and Unicode forms make no new version."""
        lines = (
            unicodedata.normalize("NFC", self.content).replace("\r\n", "\n").replace("\r", "\n").split("\n")
        )
        return hashlib.sha256(
            "\n".join(map(str.rstrip, lines)).strip().encode(errors="backslashreplace")
        ).hexdigest()

    @property
    def id(self) -> str:
        """The start of the hash, as reports show it."""
        return self.hash[:12]


Promotions = dict[str, list[Version]]


def promotions(settings: Settings) -> Promotions:
    """For each prompt, the promoted version and then those that a rollback would return to."""
    try:
        stat = settings.prompts_path.stat()
    except FileNotFoundError:
        return {}
    return _read(settings.prompts_path, stat.st_mtime_ns, stat.st_size, stat.st_ino)


@lru_cache(maxsize=4)
def _read(path: Path, *stamp: int) -> Promotions:
    with untracked():
        text = read_text(path, SettingsError)
    try:
        document = json.loads(text)
        if document["format"] > _FILE_FORMAT:
            raise SettingsError(f"{path.name} was written by a newer mcp-evals. Upgrade this one.")
        return {
            name: [Version(name, "\n".join(one["lines"]), one["version"]) for one in listed]
            for name, listed in document["prompts"].items()
            if listed
        }
    except (json.JSONDecodeError, KeyError, TypeError, AttributeError) as problem:
        raise SettingsError(
            f"{path.name} is not a file of promoted prompts ({problem}). "
            "Restore it from git, or change the prompts_file setting in mcp-evals.toml."
        ) from None


def save_promotions(settings: Settings, promoted: Promotions) -> None:
    """Replace the prompts file in one step, so that a running application never reads half of it."""
    # A list of lines, so that a change to a prompt reads well in a diff.
    entries = {
        name: [
            {"version": one.number, "sha256": one.hash, "lines": one.content.split("\n")}
            for one in listed[:_PROMOTIONS_KEPT]
        ]
        for name, listed in sorted(promoted.items())
        if listed
    }
    path = settings.prompts_path
    draft = path.with_name(f"{path.name}.{os.getpid()}.tmp")
    try:
        draft.write_text(
            json.dumps({"format": _FILE_FORMAT, "prompts": entries}, indent=2, ensure_ascii=False) + "\n",
            encoding="utf-8",
        )
        draft.replace(path)
    except OSError as problem:
        raise UsageError(
            f"Cannot write {path}: {problem.strerror}. Check prompts_file in {settings.file}."
        ) from None


def known_versions(settings: Settings, history: History, name: str) -> list[Version]:
    """Oldest first."""
    stored = [
        Version(name, row.content, row.number, row.created_at, row.note)
        for row in prompts.stored_versions(history, name)
    ]
    hashes = {version.hash for version in stored}
    committed = {
        version.hash: version for version in promotions(settings).get(name, ()) if version.hash not in hashes
    }
    return sorted([*stored, *committed.values()], key=lambda version: version.number or 0)


def record(settings: Settings, history: History, version: Version) -> int:
    """Promoted versions go in first, so that a fresh clone keeps their numbers."""
    for promoted in promotions(settings).get(version.name, ()):
        prompts.add(history, promoted.name, promoted.hash, promoted.content, None, promoted.number)
    return prompts.add(history, version.name, version.hash, version.content, version.note)


def find_version(settings: Settings, history: History, name: str, wanted: str | int) -> Version:
    """By number, hash or the start of one, `latest` or `promoted`."""
    known, text = known_versions(settings, history, name), str(wanted).strip().lower()
    if not known:
        names = [*prompts.names(history), *promotions(settings)]
        raise PromptNotFoundError(
            f"There is no prompt {name!r}.{did_you_mean(name, names)} A prompt is known once it has been "
            "added, or used with content=."
        )
    matches: Sequence[Version]
    if text in ("latest", "promoted"):
        matches = known[-1:] if text == "latest" else promotions(settings).get(name, [])[:1]
    else:
        matches = [v for v in known if str(v.number) == text.removeprefix("v")] or [
            v for v in known if len(text) >= 6 and v.hash.startswith(text)
        ]
    if not matches and text == "promoted":
        raise PromptNotFoundError(f"No version of the prompt {name} is promoted. Promote one first.")
    if not matches:
        raise PromptNotFoundError(
            f"The prompt {name} has no version {wanted!r}. "
            f"It has {listing(f'{v.number} ({v.id})' for v in known[::-1])}."
        )
    return matches[0]
