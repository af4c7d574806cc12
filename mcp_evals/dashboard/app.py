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

from mcp_evals.dashboard.acting import Action, Forms, Notice
from mcp_evals.dashboard.actions import StartedRuns, actions
from mcp_evals.dashboard.guard import Guard, same_secret
from mcp_evals.dashboard.view import Asked, FieldError, View
from mcp_evals.dashboard.views import VIEWS
from mcp_evals.json_models.runs import RunOutcome
from mcp_evals.operations.history.export import export
from mcp_evals.operations.history.images import PAGE_PIXELS, picture
from mcp_evals.operations.running.jobs import Job
from mcp_evals.operations.workspace import change_stamp
from mcp_evals.project.settings import Settings
from mcp_evals.reports.html import pages
from mcp_evals.reports.outcomes import problem_text
from mcp_evals.support.errors import EvalsError, NotFoundError, StoreError
from mcp_evals.support.redaction import redact
from mcp_evals.support.storable import encode

_FORM_BYTES = 1 << 20
# A live page sends it when it asks for news, with the stamp of what it shows.
_STAMP_HEADER = "x-shown-stamp"
_SUFFIXES = {"junit": "xml", "markdown": "md"}


class Dashboard:
    """The web application, and the runs begun from it. With `token`, every request must carry that."""

    def __init__(self, settings: Callable[[], Settings], token: str | None = None) -> None:
        self._settings = settings
        self._project = settings().root.name
        self._form_token = secrets.token_urlsafe(24)
        self._forms, self._started = Forms(), StartedRuns()
        routes: list[BaseRoute] = [
            Route("/", partial(self._get, VIEWS["/evals"])),
            Route("/images/{digest}", lambda request: _image(settings(), request.path_params["digest"])),
            Route("/runs/{name}/export", lambda request: _export(self._asked(request))),
            Mount("/static", StaticFiles(directory=pages.STATIC)),
        ]
        routes += [
            Route(prefix + path, partial(self._get, view))
            for path, view in VIEWS.items()
            for prefix in ("", "/api")
        ]
        routes += [
            Route(path, self._post(action), methods=["POST"])
            for path, action in actions(self._started).items()
        ]
        self.app = Starlette(
            routes=routes,
            middleware=[Middleware(BaseHTTPMiddleware, dispatch=Guard(token))],
            exception_handlers={EvalsError: self._refuse, HTTPException: self._refuse},
        )

    def close(self) -> None:
        """Stop the runs that were begun here."""
        self._started.stop()

    def _asked(self, request: Request) -> Asked:
        query = {key: value for key, value in request.query_params.items() if value and key != "token"}
        return Asked(self._settings(), request.path_params.get("name", ""), query)

    def _page(self, template: str, notice: Notice, status: int = 200, **values: Any) -> Response:
        forms = {"form_token": self._form_token, "once": secrets.token_hex(8), "notice": notice}
        return HTMLResponse(pages.page(template, project=self._project, **forms, **values), status)

    def _get(self, view_of: Callable[[Asked], View], request: Request) -> Response:
        asked, path = self._asked(request), quote(request.scope["path"])
        if path.startswith("/api/"):
            return Response(encode(view_of(asked).data.model_dump()), media_type="application/json")
        stamp, shown_stamp = change_stamp(asked.settings), request.headers.get(_STAMP_HEADER)
        if stamp and stamp == shown_stamp:
            return Response(status_code=204)
        notice = self._forms.take_notice(path) if shown_stamp is None else Notice()
        try:
            view, refusal = _without_refused_filters(view_of, asked, path)
        except NotFoundError:
            if job := self._started.job_of(asked.name):
                return self._starting(job, notice)
            raise
        path = view.path or path
        return self._page(
            view.template,
            refusal or notice,
            400 if refusal else 200,
            view=view,
            data=view.data,
            path=path,
            query=asked.query,
            offset=asked.number("offset", 0),
            size=asked.page(view.size)["limit"],
            live=view.live and pages.url(path, **asked.query),
            stamp=stamp,
            **view.extras,
        )

    def _starting(self, job: Job[RunOutcome], notice: Notice) -> Response:
        if not job.ended.is_set():
            message = "The eval and its data are loading."
            return self._page("message", notice, title="Starting", message=message, live=f"/runs/{job.id}")
        try:
            message = "\n".join(map(problem_text, job.outcome().problems))
        except EvalsError as error:
            message = redact(str(error))
        return self._page("message", Notice(), title="The run could not start", message=message)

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
        title = "Not found" if status == 404 else "That did not work"
        return self._page("message", Notice(), status, title=title, message=message)

    def _post(self, action: Action) -> Callable[[Request], Awaitable[Response]]:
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
            address = await run_in_threadpool(self._forms.answer, action, quote(request.scope["path"]), asked)
            return RedirectResponse(address, 303)

        return answer


def _without_refused_filters(
    view_of: Callable[[Asked], View], asked: Asked, path: str
) -> tuple[View, Notice | None]:
    """A list is shown without a filter that cannot be used, and that field says why."""
    typed, refusal = asked.query, None
    while True:
        try:
            return view_of(asked), refusal
        except FieldError as error:
            if error.field not in asked.query:
                raise
            refusal = Notice.refusing(error, path, typed)
            asked.query = {key: value for key, value in asked.query.items() if key != error.field}


def _export(asked: Asked) -> Response:
    format = asked.text("format") or "html"
    text = "".join(export(asked.settings, asked.name, format, held_out=asked.flag("held_out")))
    file = f"{quote(asked.name, safe='')}.{_SUFFIXES.get(format, format)}"
    return Response(
        text.encode("utf-8-sig" if format == "csv" else "utf-8", "backslashreplace"),
        media_type="application/octet-stream",
        headers={"Content-Disposition": f'attachment; filename="{file}"'},
    )


def _image(settings: Settings, digest: str) -> Response:
    """The image is drawn afresh, so nothing of the file but its pixels reaches the browser."""
    found = picture(settings, digest, PAGE_PIXELS)
    if found is None:
        raise NotFoundError("History has no such image. It may have been cleaned, or be damaged.")
    return Response(found.content, media_type=found.media_type)
