"""The two review queues: their pages, and what their forms do."""

from contextlib import AbstractContextManager
from pathlib import Path
from urllib.parse import quote, unquote

from mcp_evals.dashboard.acting import Done
from mcp_evals.dashboard.view import Asked, View
from mcp_evals.operations.judging.feedback import expected_from_text
from mcp_evals.operations.judging.pair_review import PairQueue
from mcp_evals.operations.judging.review import ReviewAnswer, answer_review, review, undo_review
from mcp_evals.project.root import inside
from mcp_evals.reports.html.pages import url


def case_queue(asked: Asked) -> View:
    """The next case of a run to pass or fail."""
    return View("review", review(asked.settings, asked.name, asked.text("scorer"), _named_file(asked)))


def pair_queue(asked: Asked) -> View:
    """The next two outputs to choose between."""
    return View("pair_review", _pair_queue(asked).review(_named_file(asked)))


def answer_case(form: Asked) -> Done:
    """Record an answer on a run's case, or take the last one back."""
    if form.text("choice") == "undo":
        undo_review(form.settings, form.name, form.text("scorer"))
    else:
        with saving(form):
            answer_review(form.settings, form.name, form.text("scorer"), _answer(form))
    return Done(url(f"/runs/{quote(form.name, safe='')}/review", **form.pick("scorer", "save_to")))


def answer_pair(form: Asked) -> Done:
    """Record a choice between two outputs, or take the last one back. With no choice, only open the queue."""
    if form.text("choice") == "undo":
        _pair_queue(form).undo()
    elif form.text("choice") or form.text("case"):
        with saving(form):
            _pair_queue(form).answer(_answer(form))
    return Done(url("/review", **form.pick("baseline", "candidate", "criterion", "save_to")))


def saving(form: Asked) -> AbstractContextManager[None]:
    """Where a form names a dataset file, a refusal is most likely about that."""
    return form.about("save_to" if form.text("save_to") else "")


def dataset_file(form: Asked) -> Path | None:
    """The file that a form wants its case saved to. It must be inside the project."""
    name = form.text("save_to").strip()
    return inside(form.settings.root, name) if name else None


def _named_file(asked: Asked) -> Path | None:
    """Unchecked, since a page only speaks of it."""
    return asked.settings.root / name if (name := asked.text("save_to").strip()) else None


def _pair_queue(asked: Asked) -> PairQueue:
    return PairQueue(asked.settings, asked.text("baseline"), asked.text("candidate"), asked.text("criterion"))


def _answer(form: Asked) -> ReviewAnswer:
    return ReviewAnswer(
        # Quoted in the form, since a browser would change the line breaks of an id.
        case=unquote(form.text("case")),
        choice=form.text("choice"),
        note=form.text("note").strip() or None,
        expected=expected_from_text(form.text("expected").replace("\r\n", "\n").strip()),
        save_to=dataset_file(form),
        confirms=bool(form.text("confirms")),
    )
