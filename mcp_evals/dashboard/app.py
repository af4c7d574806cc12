"""The dashboard's routes."""

import secrets
from collections.abc import Awaitable, Callable, Mapping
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

from mcp_evals.core.errors import EvalsError, NotFoundError, StoreError, UsageError
from mcp_evals.core.redaction import redact
from mcp_evals.core.settings import Settings
from mcp_evals.core.storable import encode
from mcp_evals.dashboard.guard import Guard, same_secret
from mcp_evals.dashboard.images import image_response
from mcp_evals.dashboard.views import VIEWS, Asked, View
from mcp_evals.engine.executors.local import LocalExecutor
from mcp_evals.operations.production.feedback import give_feedback, opinion_from_text
from mcp_evals.operations.running.cancel import cancel
from mcp_evals.operations.running.jobs import Job, stop_all
from mcp_evals.operations.running.repeating import request_to_repeat
from mcp_evals.reports.html import pages
from mcp_evals.reports.outcomes import problem_text

Form = dict[str, str]
_FORM_BYTES = 1 << 20


class Dashboard:
    def __init__(self, settings: Callable[[], Settings], token: str | None = None) -> None:
        self._settings = settings
        self._project = settings().root.name
        self._form_token = secrets.token_urlsafe(24)
        self._jobs: dict[str, Job] = {}
        routes: list[BaseRoute] = [
            Route("/", partial(self._get, VIEWS["/evals"])),
            Route(
                "/images/{digest}", lambda request: image_response(settings(), request.path_params["digest"])
            ),
            Mount("/static", StaticFiles(directory=pages.STATIC)),
        ]
        routes += [
            Route(prefix + path, partial(self._get, view))
            for path, view in VIEWS.items()
            for prefix in ("", "/api")
        ]
        actions = {
            "/runs/{name}/rerun": self._rerun,
            "/runs/{name}/cancel": self._cancel,
            "/feedback": self._feedback,
        }
        routes += [Route(path, self._post(action), methods=["POST"]) for path, action in actions.items()]
        self.app = Starlette(
            routes=routes,
            middleware=[Middleware(BaseHTTPMiddleware, dispatch=Guard(token))],
            exception_handlers={EvalsError: self._refuse, HTTPException: self._refuse},
        )

    def close(self) -> None:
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

    def _starting(self, job: Job) -> Response:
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

    def _post(self, action: Callable[[str, Form], str]) -> Callable[[Request], Awaitable[Response]]:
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
            return RedirectResponse(
                await run_in_threadpool(action, request.path_params.get("name", ""), form), 303
            )

        return answer

    def _rerun(self, run: str, form: Form) -> str:
        settings = self._settings()
        request = request_to_repeat(settings, run)
        job = Job(settings, request, LocalExecutor())
        self._jobs = {name: other for name, other in self._jobs.items() if not other.ended.is_set()} | {
            job.id: job
        }
        return f"/runs/{job.id}"

    def _cancel(self, run: str, form: Form) -> str:
        return f"/runs/{cancel(self._settings(), run).runs[0].id}"

    def _feedback(self, _: str, form: Form) -> str:
        opinion = opinion_from_text({**form, "source": "person", "metadata": (), **_correction(form)})
        given = give_feedback(
            self._settings(),
            opinion,
            completion=form.get("completion", ""),
            run=form.get("run", ""),
            case=form.get("case", ""),
        )
        return (
            pages.url(f"/runs/{given.run_id}/case", id=given.subject_id)
            if given.run_id
            else f"/traces/{quote(given.subject_id, safe='')}"
        )


def _correction(form: Form) -> Mapping[str, Any]:
    """The form always names a scorer, which counts only if a score comes with it."""
    try:
        return {"score": float(form["score"])} if "score" in form else {"scorer": None}
    except ValueError:
        raise UsageError(f"The score must be a number from 0 to 1, not {form['score']!r}.") from None
