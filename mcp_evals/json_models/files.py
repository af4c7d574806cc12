"""Files that `scaffold` and `init` write."""

from typing import Literal

from mcp_evals.json_models.base import JsonModel


class Passage(JsonModel):
    """`source` is a file's path inside the folder of documents."""

    source: str
    section: str
    text: str


class Drafted(JsonModel):
    """The cases that a model wrote. `dropped` counts those that failed a check, by the reason."""

    model: str
    cases: int
    unanswerable: int
    dropped: dict[str, int]
    cost_usd: float | None
    stopped: str | None


class FromDocuments(JsonModel):
    folder: str
    documents: int
    cases_file: str
    # How many it held before.
    cases: int
    passages: list[Passage]
    # Why, by each file's name.
    skipped: dict[str, str]
    drafted: Drafted | None


class Scaffolded(JsonModel):
    path: str
    kind: str
    eval: str | None
    source: str
    # What to do before the first run, and what else is worth knowing.
    to_fill_in: list[str]
    notes: list[str]
    documents: FromDocuments | None = None


class Initialised(JsonModel):
    root: str
    files: dict[str, Literal["created", "updated", "unchanged"]]
