"""Reads and checks the values of a run's options, in whichever form a front received them."""

import json
import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from mcp_evals.support import limits
from mcp_evals.support.decoding import read_text
from mcp_evals.support.errors import FlagError, UsageError
from mcp_evals.support.storable import to_plain
from mcp_evals.support.text import show

# Takes an option's name and what the user gave, and returns the value to use.
Reader = Callable[[str, Any], Any]

# In `fail_under`, the name that stands for all scorers.
EVERY_SCORER = "*"
RESERVED_RUN_NAMES = ("latest", "previous")


def count_up_to(most: int) -> Reader:
    """A reader of whole numbers from 1 to `most`."""

    def read(name: str, given: Any) -> Any:
        limits.check_count(name, given, most)
        return given

    return read


def seconds(name: str, given: Any) -> Any:
    """A length of time."""
    limits.check_seconds(name, given)
    return given


def dollars(name: str, given: Any) -> Any:
    """An amount of 0 or more."""
    if isinstance(given, bool) or not isinstance(given, int | float) or not 0 <= given < math.inf:
        raise UsageError(f"{name} is a number of dollars, 0 or more, not {given}.")
    return given


def fraction(name: str, given: Any) -> Any:
    limits.check_fraction(name, given)
    return given


def switch(name: str, given: Any) -> bool:
    """On or off."""
    return bool(given)


def text(name: str, given: Any) -> str:
    """Any text."""
    return str(given)


def run_name(name: str, given: Any) -> str:
    """A run as `mcp_evals.run` returned it, or anything that names one."""
    return str(getattr(given, "id", given))


def texts(name: str, given: Any) -> list[str]:
    """One text or several, as a list."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [str(given)]
    return [str(item) for item in given]


def tags(name: str, given: Any) -> list[str]:
    """Labels for a run."""
    listed = texts(name, given)
    for tag in listed:
        if tag in RESERVED_RUN_NAMES or not tag.strip():
            raise UsageError(f"{tag!r} cannot be a tag, since it could not name its run. Choose another.")
    return listed


def assignments(name: str, given: Any) -> list[str]:
    """`name=value` texts, also from a dict. A list in a dict stands for several values."""
    if not isinstance(given, Mapping):
        return texts(name, given)
    return [
        f"{key}={json.dumps(to_plain(value)) if isinstance(value, list | tuple) else value}"
        for key, value in given.items()
    ]


def labels(name: str, given: Any) -> dict[str, Any]:
    """A dict, or `key=value` texts."""
    if isinstance(given, Mapping):
        return dict(to_plain(given))
    pairs = [pair.partition("=") for pair in texts(name, given)]
    for key, equals, _ in pairs:
        if not equals or not key.strip():
            raise UsageError(f"{name} takes key=value, not {show(key)}.")
    return {key.strip(): value for key, _, value in pairs}


def bars(name: str, given: Any) -> dict[str, float]:
    """The least mean for each scorer: `0.8` is for every scorer, and `exact_match=0.8` for one."""
    found = {}
    for pair in assignments(name, given):
        scorer, _, number = pair.rpartition("=")
        try:
            least = float(number)
        except ValueError:
            raise UsageError(f"{name} takes 0.8 or SCORER=0.8, not {pair!r}.") from None
        limits.check_fraction(name, least)
        found[scorer or EVERY_SCORER] = least
    return found


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Dotted names from nested dicts."""
    flat: dict[str, Any] = {}
    for name, value in values.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{name}.")
        else:
            flat[f"{prefix}{name}"] = value
    return flat


def flags(name: str, given: Any) -> dict[str, Any]:
    """Values by dotted name, from a dict or from `name=value` texts."""
    if isinstance(given, Mapping):
        return dict(to_plain(flatten(given)))
    found = {}
    for pair in texts(name, given):
        flag, equals, value = pair.partition("=")
        if not equals or not flag.strip():
            raise FlagError(f"A flag is set as name=value, as in triage.model=small, not {pair!r}.")
        found[flag.strip()] = value
    return found


def flags_in_file(file: Path) -> dict[str, Any]:
    """Values by dotted name, from a JSON, TOML or YAML file."""
    content = read_text(file, FlagError)
    try:
        if file.suffix == ".toml":
            import tomllib

            values = tomllib.loads(content)
        elif file.suffix in (".yaml", ".yml"):
            import yaml

            values = yaml.safe_load(content)
        else:
            values = json.loads(content)
    except Exception as problem:
        raise FlagError(
            f"{file.name} cannot be read: {problem}. It must be JSON, or be named .toml or .yaml."
        ) from None
    if not isinstance(values, dict):
        raise FlagError(f'{file.name} must hold flags by name, as in {{"triage": {{"model": "small"}}}}.')
    return flags("flags", values)
