"""Gives what user code prints to the trial that printed it."""

import io
import os
import sys
from typing import Any

from mcp_evals.core.context import TrialContext, current_trial
from mcp_evals.support import limits
from mcp_evals.support.redaction import redact

# Kept beyond the limit, so that a key which straddles it is still recognised.
_SPARE = 300


class _ToTrial(io.RawIOBase):
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self.name = "<stdout>" if descriptor == 1 else "<stderr>"

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._descriptor

    def close(self) -> None:
        """Stays open: a task that closes stdout must not break the next one."""

    def write(self, data: Any) -> int:
        trial = current_trial()
        if trial is None:
            return os.write(self._descriptor, data)
        room = limits.CAPTURED_CHARACTERS + _SPARE - trial.captured_size
        if room > 0:
            if trial.captured is None:
                trial.captured = []
            trial.captured.append(bytes(data[:room]).decode(errors="replace"))
        trial.captured_size += len(data)
        return len(data)


def capture_output() -> None:
    sys.stdout, sys.stderr = (
        io.TextIOWrapper(_ToTrial(descriptor), "utf-8", "backslashreplace", "\n", write_through=True)
        for descriptor in (1, 2)
    )


def captured_text(trial: TrialContext) -> str:
    text = "".join(trial.captured or ())
    if trial.captured_size <= limits.CAPTURED_CHARACTERS:
        return text
    return f"{redact(text)[: limits.CAPTURED_CHARACTERS]}… [cut: {trial.captured_size:,} bytes in all]"
