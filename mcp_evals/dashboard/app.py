"""The dashboard's routes."""

import secrets
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any
from urllib.parse import parse_qsl, quote

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles

from mcp_evals.core.options import RunOptions
from mcp_evals.dashboard import reviewing
from mcp_evals.dashboard.guard import Guard, same_secret
from mcp_evals.dashboard.view import Asked, View
from mcp_evals.dashboard.views import VIEWS
from mcp_evals.engine.executors.local import LocalExecutor
from mcp_evals.engine.handshake import Stop
from mcp_evals.json_models.runs import RunOutcome
from mcp_evals.operations.history.accept import accept
from mcp_evals.operations.history.images import PAGE_PIXELS, picture
from mcp_evals.operations.judging.feedback import give_feedback, opinion_from_text
from mcp_evals.operations.judging.preferences import cancel_preference
from mcp_evals.operations.running.cancel import cancel
from mcp_evals.operations.running.jobs import Job, run_as_job, stop_all
from mcp_evals.operations.running.repeating import request_to_repeat
from mcp_evals.operations.running.request import RunRequest
from mcp_evals.operations.running.targets import READY_TRANSCRIPTS_FILE
from mcp_evals.project.settings import Settings
from mcp_evals.reports.html import pages
from mcp_evals.reports.outcomes import problem_text
from mcp_evals.support.errors import EvalsError, NotFoundError, StoreError, UsageError
from mcp_evals.support.redaction import redact
from mcp_evals.support.storable import encode

_FORM_BYTES = 1 << 20


class Dashboard:
    """The web application, and the runs begun from it. With `token`, every request must carry that."""

    def __init__(self, settings: Callable[[], Settings], token: str | None = None) -> None:
        self._settings = settings
        self._project = settings().root.name
        self._form_token = secrets.token_urlsafe(24)
        self._jobs: dict[str, Job[RunOutcome]] = {}
        routes: list[BaseRoute] = [
            Route("/", partial(self._get, VIEWS["/evals"])),
            Route("/images/{digest}", lambda request: _image(settings(), request.path_params["digest"])),
            Mount("/static", StaticFiles(directory=pages.STATIC)),
        ]
        routes += [
            Route(prefix + path, partial(self._get, view))
            for path, view in VIEWS.items()
            for prefix in ("", "/api")
        ]
        actions = {
            "/runs/{name}/rerun": self._rerun,
            "/runs/{name}/cancel": _cancel,
            "/runs/{name}/accept": _accept,
            "/runs/{name}/review": reviewing.answer_case,
            "/review": reviewing.answer_pair,
            "/feedback": _feedback,
            "/preferences": _prefer,
            "/preferences/{name}/cancel": _cancel_preference,
            "/logs/score": self._score_logs,
        }
        routes += [Route(path, self._post(action), methods=["POST"]) for path, action in actions.items()]
        self.app = Starlette(
            routes=routes,
            middleware=[Middleware(BaseHTTPMiddleware, dispatch=Guard(token))],
            exception_handlers={EvalsError: self._refuse, HTTPException: self._refuse},
        )

    def close(self) -> None:
        """Stop the runs that were begun here."""
        stop_all(list(self._jobs.values()), "The dashboard stopped.")

    def _page(self, template: str, status: int = 200, **values: Any) -> Response:
        return HTMLResponse(
            pages.page(template, project=self._project, form_token=self._form_token, **values), status
        )

    def _get(self, view_of: Callable[[Asked], View], request: Request) -> Response:
        name, api = request.path_params.get("name", ""), request.url.path.startswith("/api/")
        if (job := self._jobs.get(name)) and not job.runs and not api:
            return self._starting(job)
        query = {key: value for key, value in request.query_params.items() if value and key != "token"}
        asked = Asked(self._settings(), name, query)
        view = view_of(asked)
        if api:
            return Response(encode(view.data.model_dump()), media_type="application/json")
        return self._page(
            view.template,
            data=view.data,
            query=query,
            offset=asked.number("offset", 0),
            size=view.size,
            **view.extras,
        )

    def _starting(self, job: Job[RunOutcome]) -> Response:
        if not job.ended.is_set():
            return self._page(
                "message", title="Starting", message="The eval and its data are loading.", live=True
            )
        return self._page(
            "message",
            title="The run could not start",
            message="\n".join(map(problem_text, job.outcome().problems)),
        )

    def _refuse(self, request: Request, error: Exception) -> Response:
        status = getattr(error, "status_code", 400)
        if isinstance(error, NotFoundError):
            status = 404
        elif isinstance(error, StoreError):
            status = 500
        message = error.detail if isinstance(error, HTTPException) else redact(str(error))
        if request.url.path.startswith("/api/"):
            return Response(encode({"error": message}), status, media_type="application/json")
        message = "There is no page at this address." if message == "Not Found" else message
        return self._page(
            "message", status, title="Not found" if status == 404 else "That did not work", message=message
        )

    def _post(self, action: Callable[[Asked], str]) -> Callable[[Request], Awaitable[Response]]:
        """The action returns where to go next."""

        async def answer(request: Request) -> Response:
            body = b""
            async for chunk in request.stream():
                if len(body := body + chunk) > _FORM_BYTES:
                    raise HTTPException(413, "That form is too large.")
            form = dict(parse_qsl(body.decode(errors="replace")))
            if not same_secret(form.get("token"), self._form_token):
                raise HTTPException(
                    403, "That form is out of date, or is not from this dashboard. Reload its page."
                )
            asked = Asked(self._settings(), request.path_params.get("name", ""), form)
            return RedirectResponse(await run_in_threadpool(action, asked), 303)

        return answer

    def _rerun(self, form: Asked) -> str:
        return self._start(form.settings, request_to_repeat(form.settings, form.name))

    def _score_logs(self, form: Asked) -> str:
        options = RunOptions.read({"parameters": form.pick("scope", "since")})
        return self._start(form.settings, RunRequest([str(READY_TRANSCRIPTS_FILE)], options=options))

    def _start(self, settings: Settings, request: RunRequest) -> str:
        job = run_as_job(settings, request, LocalExecutor())
        live = {name: other for name, other in self._jobs.items() if not other.ended.is_set()}
        self._jobs = live | {job.id: job}
        return f"/runs/{job.id}"


def _cancel(form: Asked) -> str:
    return f"/runs/{cancel(form.settings, form.name).runs[0].id}"


def _accept(form: Asked) -> str:
    return f"/runs/{accept(form.settings, form.name).reference}"


def _prefer(form: Asked) -> str:
    from mcp_evals.operations.judging.prefer import Judging, PreferRequest

    options = RunOptions.read(
        {"max_cost": _number(form, "max_cost", "The budget must be a number of dollars")}
    )
    request = PreferRequest(form.text("baseline"), form.text("candidate"), form.text("criterion"), options)
    judging = Judging(form.settings, request)
    judging.begin(Stop())
    return f"/preferences/{judging.record.id}"


def _cancel_preference(form: Asked) -> str:
    return f"/preferences/{cancel_preference(form.settings, form.name).id}"


def _feedback(form: Asked) -> str:
    score = _number(form, "score", "The score must be a number from 0 to 1")
    # The form always names a scorer, which counts only if a score comes with it.
    scorer = None if score is None else form.text("scorer")
    given = give_feedback(
        form.settings,
        opinion_from_text(
            {**form.query, "source": "person", "metadata": (), "score": score, "scorer": scorer}
        ),
        save_to=reviewing.dataset_file(form),
        **form.pick("completion", "run", "case"),
    )
    if given.run_id:
        return pages.url(f"/runs/{given.run_id}/case", id=given.subject_id)
    return f"/traces/{quote(given.subject_id, safe='')}"


def _number(form: Asked, field: str, rule: str) -> float | None:
    try:
        return float(form.query[field]) if field in form.query else None
    except ValueError:
        raise UsageError(f"{rule}, not {form.query[field]!r}.") from None


def _image(settings: Settings, digest: str) -> Response:
    """The image is drawn afresh, so nothing of the file but its pixels reaches the browser."""
    found = picture(settings, digest, PAGE_PIXELS)
    if found is None:
        raise NotFoundError("History has no such image. It may have been cleaned, or be damaged.")
    return Response(found.content, media_type=found.media_type)
