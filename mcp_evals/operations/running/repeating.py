"""Finds again the eval that an earlier run came from."""

from pathlib import Path

from mcp_evals.core.options import RunOptions
from mcp_evals.engine.handshake import BUILT_IN
from mcp_evals.operations.comparing.naming import find_run
from mcp_evals.operations.running.request import RunRequest, building_on
from mcp_evals.operations.running.targets import READY_TRANSCRIPTS_FILE
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.settings import Settings
from mcp_evals.store.records import RunRecord
from mcp_evals.support.errors import NotFoundError


def request_to_repeat(settings: Settings, run: str) -> RunRequest:
    """The same eval with the same options, on today's code and data."""
    with open_history(settings) as history:
        source = find_run(settings, history, run)
    options = building_on(source, "resume", RunOptions(max_cost=source.options.max_cost))
    return RunRequest(targets=[f"{file_of(source, settings.root)}:{source.eval}"], options=options)


def file_of(source: RunRecord, root: Path) -> Path:
    """The file that defined a run's eval, which must still be there."""
    file = READY_TRANSCRIPTS_FILE if source.file == BUILT_IN else root / (source.file or "-")
    if not file.is_file():
        origin = source.file or "a notebook or prompt"
        raise NotFoundError(f"Run {source.id} came from {origin}, which is no file here. Run afresh.")
    return file
