"""What each button does. An action calls one operation, and says what came of it."""

from urllib.parse import quote

from mcp_evals.core.options import RunOptions
from mcp_evals.dashboard import reviewing
from mcp_evals.dashboard.acting import Action, Done
from mcp_evals.dashboard.view import Asked
from mcp_evals.engine.executors.local import LocalExecutor
from mcp_evals.engine.handshake import Stop
from mcp_evals.json_models.runs import RunOutcome
from mcp_evals.operations.history.accept import accept
from mcp_evals.operations.judging.feedback import give_feedback, opinion_from_text
from mcp_evals.operations.judging.preferences import cancel_preference
from mcp_evals.operations.running.cancel import cancel
from mcp_evals.operations.running.jobs import Job, run_as_job, stop_all
from mcp_evals.operations.running.repeating import request_to_repeat
from mcp_evals.operations.running.request import RunRequest
from mcp_evals.operations.running.targets import READY_TRANSCRIPTS_FILE
from mcp_evals.project.settings import Settings
from mcp_evals.reports import figures
from mcp_evals.reports.advice import accepted_text
from mcp_evals.reports.html.pages import url
from mcp_evals.reports.runs import counts
from mcp_evals.support.periods import as_moment


class StartedRuns:
    """The runs that were begun from the dashboard. No target is begun twice at a time."""

    def __init__(self) -> None:
        self._by_targets: dict[tuple[str, ...], Job[RunOutcome]] = {}

    def job_of(self, run_id: str) -> Job[RunOutcome] | None:
        """It tells of a run that is still loading, or that could not start."""
        return next((job for job in [*self._by_targets.values()] if job.id == run_id), None)

    def stop(self) -> None:
        stop_all(list(self._by_targets.values()), "The dashboard stopped.")

    def run_again(self, form: Asked) -> Done:
        request = request_to_repeat(form.settings, form.name, _budget(form).max_cost)
        of_failures = f", on the failures of {request.options.failed}" if request.options.failed else ""
        return self._start(form.settings, request, f"a repeat of {form.name} with today's code{of_failures}")

    def run_first(self, form: Asked) -> Done:
        request = RunRequest([form.text("target")], confined=True)
        return self._start(form.settings, request, form.text("target"))

    def score_logs(self, form: Asked) -> Done:
        with form.about("since"):
            as_moment("since", form.text("since"))
        options = RunOptions.read({"parameters": form.pick("scope", "since")})
        request = RunRequest([str(READY_TRANSCRIPTS_FILE)], options=options)
        return self._start(form.settings, request, "scoring the logs")

    def _start(self, settings: Settings, request: RunRequest, what: str) -> Done:
        job = self._by_targets.get(tuple(request.targets))
        if job and not job.ended.is_set():
            return Done(f"/runs/{job.id}", f"Run {job.id} had already been started, so no other was.")
        job = self._by_targets[tuple(request.targets)] = run_as_job(settings, request, LocalExecutor())
        budget = request.options.max_cost
        within = "" if budget is None else f", with a budget of {figures.cost(budget)}"
        return Done(f"/runs/{job.id}", f"Started {what}{within}.")


def actions(started: StartedRuns) -> dict[str, Action]:
    """By the path of their form."""
    return {
        "/runs": started.run_first,
        "/runs/{name}/rerun": started.run_again,
        "/runs/{name}/cancel": _cancel,
        "/runs/{name}/accept": _accept,
        "/runs/{name}/review": reviewing.answer_case,
        "/review": reviewing.answer_pair,
        "/feedback": _feedback,
        "/preferences": _prefer,
        "/preferences/{name}/cancel": _cancel_preference,
        "/logs/score": started.score_logs,
    }


def _budget(form: Asked) -> RunOptions:
    with form.about("max_cost"):
        return RunOptions.read(
            {"max_cost": form.decimal("max_cost", "The budget must be a number of dollars")}
        )


def _ending(status: str) -> str:
    words = {"cancelled": "was cancelled", "running": "was asked to stop, and is still stopping"}
    return words.get(status, "had already ended")


def _cancel(form: Asked) -> Done:
    run = cancel(form.settings, form.name).runs[0]
    return Done(f"/runs/{run.id}", f"Run {run.id} {_ending(run.status)}, with {counts(run)}.")


def _accept(form: Asked) -> Done:
    accepted = accept(form.settings, form.name)
    return Done(f"/runs/{accepted.reference}", accepted_text(accepted))


def _prefer(form: Asked) -> Done:
    from mcp_evals.operations.judging.prefer import Judging, PreferRequest

    request = PreferRequest(
        form.text("baseline"), form.text("candidate"), form.text("criterion"), _budget(form)
    )
    with form.about("criterion"):
        judging = Judging(form.settings, request)
    judging.begin(Stop())
    return Done(f"/preferences/{judging.record.id}", f"The judge, {judging.record.model}, was asked.")


def _cancel_preference(form: Asked) -> Done:
    judging = cancel_preference(form.settings, form.name)
    return Done(f"/preferences/{judging.id}", f"The judging {_ending(judging.status)}.")


def _feedback(form: Asked) -> Done:
    score = form.decimal("score", "The score must be a number from 0 to 1")
    # The form always names a scorer, which counts only if a score comes with it.
    scorer = None if score is None else form.text("scorer")
    opinion = opinion_from_text(
        {**form.query, "source": "person", "metadata": (), "score": score, "scorer": scorer}
    )
    with form.about("reason" if score is None else "score"):
        opinion.check()
    with reviewing.saving(form):
        given = give_feedback(
            form.settings,
            opinion,
            save_to=reviewing.dataset_file(form),
            **form.pick("completion", "run", "case"),
        )
    message = " ".join(filter(None, ["The feedback was recorded.", given.saved]))
    if given.run_id:
        return Done(url(f"/runs/{given.run_id}/case", id=given.subject_id), message)
    return Done(f"/traces/{quote(given.subject_id, safe='')}", message)
