"""Which judge or text a name in the application stands for. Each is kept as a tag on that name."""

import json
import re
from typing import Literal

from mcp_evals.store.database import History, timestamp

Subject = Literal["scorer", "prompt"]


def unnumbered(name: str) -> str:
    """The name that the application gave a judge which is stored as, say, judge_2."""
    return re.sub(r"_\d+$", "", name)


def meanings(history: History, subject: Subject, place: str = "") -> dict[str, str]:
    """The hash that each name stands for. A scorer's place is its capability and step."""
    sql = "SELECT name, value FROM tags WHERE subject = ? AND subject_id = ?"
    return {name: json.loads(value) for name, value in history.tuples(sql, [subject, f"{subject}:{place}"])}


def set_meaning(history: History, subject: Subject, name: str, digest: str, place: str = "") -> None:
    """Replace what the name stood for."""
    row = [f"{subject}:{place}", name, subject, timestamp(), json.dumps(digest)]
    with history.writing():
        history.value("INSERT OR REPLACE INTO tags VALUES (?, ?, ?, ?, ?)", row)
