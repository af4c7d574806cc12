"""Finds again the eval that an earlier run came from."""

from mcp_evals.core.options import RunOptions
from mcp_evals.operations.comparing.naming import find_run
from mcp_evals.operations.running.request import RunRequest, building_on
from mcp_evals.operations.running.targets import file_of
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.settings import Settings


def request_to_repeat(settings: Settings, run: str) -> RunRequest:
    """The same eval with the same options, on today's code and data."""
    with open_history(settings) as history:
        source = find_run(settings, history, run)
    options = building_on(source, "resume", RunOptions(max_cost=source.options.max_cost))
    return RunRequest(targets=[f"{file_of(source, settings.root)}:{source.eval}"], options=options)
