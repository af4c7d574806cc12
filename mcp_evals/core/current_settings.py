"""The settings that apply where code is running: in a run, or in an application."""

import os
import time
from functools import lru_cache
from pathlib import Path

from mcp_evals.core.context import current_run
from mcp_evals.project.root import find_root, variable
from mcp_evals.project.settings import Settings, load_settings

_application_project: Path | None = None


def set_application_project(root: Path | None) -> None:
    global _application_project
    _application_project = root


def current_settings() -> Settings:
    """The run's settings; in an application, those of its project."""
    if run := current_run():
        return run.settings
    return _application_settings(
        _application_project or variable("MCP_EVALS_PROJECT"), os.getcwd(), int(time.monotonic())
    )


@lru_cache(maxsize=1)
def _application_settings(project: str | Path | None, folder: str, second: int) -> Settings:
    """Read at most once a second, since an application asks with every call."""
    return load_settings(find_root(project))
