"""A live run's claim: a lock that proves it is alive, a scratch folder and a way to ask it to stop."""

import shutil
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from mcp_evals.store.database import History, explained
from mcp_evals.store.locks import FileLock
from mcp_evals.support.errors import StoreError


class Claim:
    def __init__(self, history_path: Path, run_id: str) -> None:
        self._history_path = history_path
        self.folder = live_folder(history_path) / run_id
        self._lock = FileLock(self.folder / "lock")

    def take(self, wait: float = 0) -> bool:
        """False while another holder is alive."""
        with explained(self._history_path):
            for _ in range(20):
                # The last holder may be removing the folder at this very moment.
                with suppress(FileNotFoundError, FileExistsError):
                    self.folder.mkdir(parents=True, exist_ok=True)
                    if not self._lock.acquire(wait):
                        return False
                    if self._lock.still_on_disk():
                        (self.folder / "cancel").unlink(missing_ok=True)
                        return True
                    self._lock.release()
        return False

    def release(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        self._lock.release()
        if sys.platform == "win32":
            # An open file cannot be removed there, which also keeps this from harming the next holder.
            shutil.rmtree(self.folder, ignore_errors=True)

    def request_cancel(self) -> None:
        with suppress(FileNotFoundError):
            (self.folder / "cancel").touch()

    def cancel_requested(self) -> bool:
        return (self.folder / "cancel").exists()


def mark_dead(history: History, table: str, others: Iterable[str] = ()) -> None:
    """A running row whose process has gone reads `interrupted`. Its scratch files go, as do dead `others`."""
    running = {name for (name,) in history.tuples(f"SELECT id FROM {table} WHERE status = 'running'")}
    for name in running.union(others):
        claim = Claim(history.path, name)
        with suppress(StoreError):
            if not claim.take():
                continue
            try:
                with history.writing() as connection:
                    connection.execute(
                        f"UPDATE {table} SET status = 'interrupted', message = ? "
                        "WHERE id = ? AND status = 'running'",
                        ["Its process ended before it finished.", name],
                    )
            finally:
                claim.release()


def live_folder(history_path: Path) -> Path:
    return history_path.with_name(history_path.name + "-live")
