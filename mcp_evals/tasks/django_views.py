"""A Django view as a task, with no server."""

import functools
import json
import re
from collections.abc import Callable
from contextvars import ContextVar
from importlib import import_module
from typing import Any, Literal

from mcp_evals.core.frameworks.values import QUESTION_NAMES
from mcp_evals.support.errors import EvalsError, UsageError
from mcp_evals.support.text import show

_PAGE = re.compile(r"\s*(?:<!--.*?-->\s*)?<(?:!doctype html|html|head|body)\b", re.IGNORECASE | re.DOTALL)
# The text and the context of each template that this case's view has rendered.
_rendered: ContextVar[list[tuple[str, Any]]] = ContextVar("rendered")


def django_view(
    view: Any, field: str = "input", send: Literal["json", "form", "query"] = "json"
) -> Callable[[Any], Any]:
    """A task that calls a view with an anonymous request, and returns the response's JSON or text.

    A dict is sent as it is, and any other input under `field`. `send` chooses between a POST of JSON, a POST
    of a form, and a GET. No middleware runs. A status from 300 up is an error. For HTML from a template,
    the output is the template's context, without forms and the request's own input.
    """
    if send not in ("json", "form", "query"):
        raise UsageError(f'send is "json", "form" or "query", not {send!r}.')
    called = view.as_view() if hasattr(view, "as_view") else view
    sync: Any = import_module("asgiref.sync")
    _watch_templates()

    def task(given: Any) -> Any:
        data = given if isinstance(given, dict) else {field: given}
        request = _request(data, send)
        _rendered.set([])
        response = (sync.async_to_sync(called) if sync.iscoroutinefunction(called) else called)(request)
        if hasattr(response, "render"):
            response.render()
        text = b"".join(response).decode(response.charset)
        if 300 <= response.status_code < 400:
            raise EvalsError(
                f"The view redirected to {show(response.get('Location'))}, with the status "
                f"{response.status_code}. The request is anonymous. If the view needs a login, give "
                "django_view a function that sets request.user and then calls the view."
            )
        if response.status_code >= 400:
            raise EvalsError(f"The view answered with the status {response.status_code}: {show(text, 300)}")
        kind = response.get("Content-Type", "")
        if kind.startswith("text/html"):
            return _without_page(text, data)
        return json.loads(text) if kind.startswith("application/json") else text

    task.__name__ = view.__name__
    return task


@functools.cache
def _watch_templates() -> None:
    """Django tells what a template was given only under its own test runner."""
    template = import_module("django.template.backends.django").Template
    render = template.render

    def watched(self: Any, context: Any = None, request: Any = None) -> Any:
        text = render(self, context, request)
        _rendered.get([]).append((text, context))
        return text

    template.render = watched


def _without_page(text: str, sent: dict[str, Any]) -> Any:
    """A page's menus and escapes would be scored as if they were the answer."""
    contexts = [context or {} for rendered, context in _rendered.get() if rendered == text]
    if not contexts and not _PAGE.match(text):
        return text
    machinery = (import_module("django.forms").BaseForm, import_module("django.views").View)
    inputs = list(map(str, sent.values()))
    shown = {
        name: value
        for name, value in (contexts[-1] if contexts else {}).items()
        if not isinstance(value, machinery) and not (name in (*sent, *QUESTION_NAMES) and value in inputs)
    }
    if not shown:
        raise EvalsError(
            "The view answered with an HTML page, and gave no answer to a Django template. Check field= and "
            "send=, or evaluate the function that the view gets its answer from."
        )
    return shown


def _request(data: dict[str, Any], send: str) -> Any:
    factory = import_module("django.test").RequestFactory(SERVER_NAME="localhost")
    options = {"content_type": "application/json"} if send == "json" else {}
    request = (factory.get if send == "query" else factory.post)("/", data, **options)
    request.session = import_module("django.contrib.sessions.backends.signed_cookies").SessionStore()
    if import_module("django.apps").apps.is_installed("django.contrib.auth"):
        request.user = import_module("django.contrib.auth.models").AnonymousUser()
    return request
