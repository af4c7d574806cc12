"""Much data that git does not track is hashed once, and not by every command."""

import os
import time

from mcp_evals.project.settings import load_settings
from mcp_evals.versions import known_hashes
from mcp_evals.versions.taking import look_at

SIZE = 5_000_000


def test_a_later_command_reads_only_the_files_that_changed(project, repo, monkeypatch):
    def look_as_a_new_command():
        monkeypatch.setattr(known_hashes, "_remembered", {})
        found = look_at(load_settings(project.root))
        return found.files.bytes_read, found.differing["data.txt"].id

    data = project.root / "data.txt"
    data.write_bytes(b"a" * SIZE)
    # A file that has only just been written is never remembered.
    time.sleep(0.1)
    repo.run()
    repo.run()
    assert look_as_a_new_command() == (0, repo.git("hash-object", "data.txt"))

    before = data.stat()
    data.write_bytes(b"b" * SIZE)
    os.utime(data, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert look_as_a_new_command() == (SIZE, repo.git("hash-object", "data.txt"))

    project.write(".mcp-evals/history.db-versions/hashes.json", '[["data.txt", 1], ')
    assert look_as_a_new_command() == (SIZE, repo.git("hash-object", "data.txt"))
