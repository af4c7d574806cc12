"""The form of a snapshot, and the rule for comparing two."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import TypedDict

# A file for each release, named by its version and commit. None changes once it is written.
SNAPSHOTS = Path(__file__).resolve().parents[2] / "tests/surface/releases"


class Entry(TypedDict, total=False):
    # What a user may pass or read. This may only grow.
    offers: list[str]
    # What a user must pass. This may only shrink.
    requires: list[str]


# By subject, such as "command run" or "python mcp_evals.Eval".
Surface = dict[str, Entry]


def snapshots() -> dict[str, Surface]:
    return {file.stem: json.loads(file.read_text()) for file in sorted(SNAPSHOTS.glob("*.json"))}


def entry(offers: Iterable[str] = (), requires: Iterable[str] = ()) -> Entry:
    made = Entry()
    if offered := sorted(set(offers)):
        made["offers"] = offered
    if required := sorted(set(requires)):
        made["requires"] = required
    return made


def losses(released: Surface, current: Surface) -> list[str]:
    """Each change that could break a program written for the release."""
    found = []
    for subject, then in released.items():
        now = current.get(subject)
        if now is None:
            found.append(f"{subject} is gone")
            continue
        lost = set(then.get("offers", ())) - set(now.get("offers", ()))
        demanded = set(now.get("requires", ())) - set(then.get("requires", ()))
        found += [f"{subject} no longer offers {name}" for name in sorted(lost)]
        found += [f"{subject} now requires {name}" for name in sorted(demanded)]
    return found
