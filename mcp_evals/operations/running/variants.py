"""The combinations of flags and prompt versions that one command runs."""

import json
import math
from collections.abc import Collection, Iterable
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

from mcp_evals.core.options import RunOptions
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.settings import Settings
from mcp_evals.support import limits
from mcp_evals.support.errors import FlagError, UsageError
from mcp_evals.support.text import listing

if TYPE_CHECKING:
    from mcp_evals.prompts.versions import Version

Axes = dict[str, list[Any]]


class Variant(NamedTuple):
    """One combination of flag values and prompt versions to run."""

    # With this variant's flags, and with its prompts named by their hashes.
    options: RunOptions
    prompt_texts: dict[str, str]
    # What sets it apart from the other variants. Empty where there is no sweep.
    swept: dict[str, Any]


class Variants:
    """The combinations that a command's options ask for. Without a sweep there is one."""

    def __init__(self, settings: Settings, options: RunOptions) -> None:
        flags = _parse_axes(options.sweep, "sweep", "triage.model=a,b")
        if twice := [name for name in flags if name in options.flags]:
            raise FlagError(f"{listing(twice)} is both set and swept. Leave out one of the two.")
        prompts = _parse_axes(options.prompts, "prompt", "support=2 or support=1,2")
        self._swept_prompts = [name for name, versions in prompts.items() if len(versions) > 1]
        if self._swept_prompts and options.redo:
            raise UsageError(f"{options.redo[0]} cannot sweep prompt versions. Name one version.")
        self._options = options
        self._grid = _grid(flags, prompts)
        self._versions = _find_versions(settings, prompts) if prompts else {}

    def all(self) -> list[Variant]:
        return [self._variant(flags, prompts) for flags, prompts in self._grid]

    def of_eval(self, declared_flags: Collection[str]) -> list[Variant]:
        """Sweeping a flag that the eval's file does not declare would only repeat the same run."""
        found: list[Variant] = []
        for flags, prompts in self._grid:
            own = {name: value for name, value in flags.items() if name in declared_flags}
            if (variant := self._variant(own, prompts)) not in found:
                found.append(variant)
        return found

    def _variant(self, flags: dict[str, Any], prompts: dict[str, str]) -> Variant:
        chosen = {name: self._versions[name, version] for name, version in prompts.items()}
        return Variant(
            self._options.replace(
                flags={**self._options.flags, **flags},
                prompts=[f"{name}={version.id}" for name, version in chosen.items()],
            ),
            {name: version.content for name, version in chosen.items()},
            flags | {name: prompts[name] for name in self._swept_prompts},
        )


def _find_versions(settings: Settings, wanted: Axes) -> "dict[tuple[str, str], Version]":
    from mcp_evals.prompts.versions import find_version

    with open_history(settings) as history:
        return {
            (name, str(one)): find_version(settings, history, name, one)
            for name, listed in wanted.items()
            for one in listed
        }


def _parse_axes(texts: Iterable[str], option: str, example: str) -> Axes:
    """`name=a,b`, or `name=["a,1", "b"]` for values that hold commas."""
    axes: Axes = {}
    for text in texts:
        name, _, listed = (part.strip() for part in text.partition("="))
        values: Any = [part.strip() for part in listed.split(",")]
        if listed.startswith("["):
            try:
                values = json.loads(listed)
            except ValueError:
                values = []
        if not name or not values or (not listed.startswith("[") and "" in values):
            raise UsageError(f"{option} takes a name and its values, as in {example}, not {text!r}.")
        known = axes.setdefault(name, [])
        known += [
            value
            for number, value in enumerate(values)
            if value not in known and value not in values[:number]
        ]
    return axes


def _grid(flags: Axes, prompts: Axes) -> list[tuple[dict[str, Any], dict[str, str]]]:
    """Every combination of flag values and prompt versions."""
    size = math.prod(len(values) for values in (*flags.values(), *prompts.values()))
    if size > limits.SWEEP_RUNS:
        raise UsageError(
            f"That sweep has {size:,} runs, and the limit is {limits.SWEEP_RUNS}. Sweep fewer values at once."
        )
    return [
        (dict(zip(flags, chosen, strict=True)), dict(zip(prompts, map(str, versions), strict=True)))
        for chosen in product(*flags.values())
        for versions in product(*prompts.values())
    ]
