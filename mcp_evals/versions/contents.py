"""Keeps the exact bytes of files, once each, under their SHA-256 in a folder beside the history."""

import hashlib
import os
import tempfile
from collections.abc import Container
from contextlib import suppress
from pathlib import Path


class Contents:
    """Any number of processes may add to it at once. Only its owner can read it."""

    def __init__(self, history_path: Path) -> None:
        self.folder = history_path.with_name(history_path.name + "-versions")

    def has(self, digest: str) -> bool:
        """Asking counts as a use, so that `clean` spares it while the asker is at work."""
        try:
            os.utime(self.folder / digest)
        except FileNotFoundError:
            return False
        return True

    def keep(self, content: bytes, *, durably: bool = False) -> str:
        """With `durably` it is written afresh and synced, since it is about to be the only copy."""
        digest = hashlib.sha256(content).hexdigest()
        if not self.has(digest) or durably:
            self.write(digest, content, durably=durably)
        return digest

    def write(self, name: str, content: bytes, *, durably: bool = False) -> None:
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor, partial = tempfile.mkstemp(dir=self.folder, suffix=".partial")
        with open(descriptor, "wb") as file:
            file.write(content)
            if durably:
                file.flush()
                os.fsync(descriptor)
        os.replace(partial, self.folder / name)

    def read(self, digest: str) -> bytes | None:
        """None if it is gone or damaged."""
        with suppress(FileNotFoundError):
            content = (self.folder / digest).read_bytes()
            if hashlib.sha256(content).hexdigest() == digest:
                return content
        return None

    def remove_all_but(self, needed: Container[str], used_before: float) -> None:
        for path in self.folder.glob("*"):
            with suppress(FileNotFoundError):
                if path.name not in needed and path.stat().st_mtime < used_before:
                    path.unlink()
