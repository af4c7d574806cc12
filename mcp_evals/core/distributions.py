"""Explains a library of ours that is missing, as most are where only mcp-evals-slim is installed."""

from mcp_evals.core.errors import UsageError


def needs_full_distribution(missing: ModuleNotFoundError) -> UsageError:
    """The error to show in place of a failed import of one of our own dependencies."""
    library = (missing.name or "a library").partition(".")[0]
    return UsageError(
        f"This needs {library}, which is not installed here. mcp-evals-slim has only what an application "
        "needs. Install the full mcp-evals with `uv tool install` or `pipx install`, by path or git URL, and "
        "use its mcp-evals command."
    )
