"""Brings a run of format 1, from a history or an export, up to date."""

from typing import Any

# Format 1 kept these among the options.
_STATE = (
    *("redo", "swept", "tentative", "mixed", "transcripts", "eval_fail_under", "suspects"),
    *("regression_gate", "comparison"),
)


def split_options(stored: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A run's options and its state."""
    state = {name: value for name, value in stored.items() if name in _STATE}
    options = {name: value for name, value in stored.items() if name not in _STATE}
    options["prompts"] = [f"{name}={version}" for name, version in stored.get("prompts", {}).items()]
    return options, state
