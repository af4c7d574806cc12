"""Offers passages from which the caller writes cases, or has a model draft the cases."""

import os
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

from mcp_evals.core.case import Case
from mcp_evals.datasets.dataset import Dataset
from mcp_evals.documents.folder import DocumentFolder
from mcp_evals.documents.passages import Picked, pick_passages
from mcp_evals.json_models.files import FromDocuments, Passage
from mcp_evals.project.root import relative
from mcp_evals.project.settings import Settings
from mcp_evals.support.errors import DataError, NotFoundError, UsageError
from mcp_evals.support.text import listing

# As many are offered as keep the reply within 4,000 characters.
_MOST_OFFERED, _ROOM = 26, 2800


class Drafting(NamedTuple):
    """Without a model, it is the settings' judge or else their model."""

    model: str
    max_cost: float


def document_folder(root: Path, documents: str) -> DocumentFolder:
    path = Path(os.path.abspath(root / Path(documents).expanduser()))
    if not path.is_dir():
        raise NotFoundError(f"There is no folder {documents}. Name the one that holds the documents.")
    return DocumentFolder(path)


def drafting_asked_for(settings: Settings, model: str, max_cost: float | None) -> Drafting | None:
    if not model and max_cost is None:
        return None
    if (budget := settings.budget(max_cost)) is None:
        raise UsageError("Drafting cases calls a model, so it needs a budget. Give max_cost, such as 0.5.")
    return Drafting(model, budget)


def from_documents(
    settings: Settings, folder: DocumentFolder, file: Path, drafting: Drafting | None
) -> FromDocuments:
    """`file` holds the cases so far, if there are any, and gets the drafted ones."""
    cases: list[Case] = list(Dataset.from_file(file)) if file.exists() and file.stat().st_size else []
    if drafting:
        from mcp_evals.operations.authoring.drafting import PASSAGES, Drafter

        drafter = Drafter(settings, drafting.model, drafting.max_cost)
    picked = pick_passages(folder, cases, PASSAGES if drafting else _MOST_OFFERED)
    if not picked.passages and len(picked.skipped) == len(folder.files):
        reasons = (f"{name} ({why})" for name, why in picked.skipped.items())
        raise DataError(
            f"No document in {relative(settings.root, folder.path)} can be read. Its files: "
            f"{listing(reasons, 8)}. Name a folder of Markdown, text, HTML or PDF."
        )
    return FromDocuments(
        folder=relative(settings.root, folder.path),
        documents=len(folder.documents),
        cases_file=relative(settings.root, file),
        cases=len(cases),
        passages=[] if drafting else _as_many_as_fit(picked),
        skipped=picked.skipped,
        drafted=drafter.add_cases(picked.passages, cases, file) if drafting else None,
    )


def _as_many_as_fit(picked: Picked) -> list[Passage]:
    sizes = accumulate(len(" § ".join(passage)) for passage in picked.passages)
    return [
        Passage(**passage._asdict())
        for place, (passage, size) in enumerate(zip(picked.passages, sizes, strict=True))
        if size <= _ROOM or not place
    ]
