"""Hashes that tell whether a file changed between two runs."""

import os
from hashlib import blake2b
from pathlib import Path

READ_UP_TO = 8 * 1024 * 1024


def short_hash(content: bytes) -> str:
    return blake2b(content, digest_size=6).hexdigest()


def content_hash(content: bytes) -> str:
    """The same with either line ending."""
    return short_hash(content.replace(b"\r\n", b"\n"))


def file_hash(path: Path) -> str | None:
    """Of the content; of size and time for a large file. None if it is no readable file."""
    try:
        if not path.is_file():
            return None
        stat = path.stat()
        if stat.st_size > READ_UP_TO:
            return short_hash(b"%d %d" % (stat.st_size, stat.st_mtime_ns))
        return content_hash(path.read_bytes())
    except OSError:
        return None


def stamp_of(path: str | Path) -> tuple[int, int, int, int] | None:
    """It changes whenever the file does, but for two changes within one tick of the file system's clock."""
    try:
        stat = os.stat(path)
    except (OSError, ValueError):
        return None
    return stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_ino
