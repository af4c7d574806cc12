"""A Django view as a task, with no server."""

import json
from collections.abc import Callable
from importlib import import_module
from typing import Any, Literal

from mcp_evals.support.errors import EvalsError, UsageError
from mcp_evals.support.text import show


def django_view(
    view: Any, field: str = "input", send: Literal["json", "form", "query"] = "json"
) -> Callable[[Any], Any]:
    """A task that calls a view with an anonymous request, and returns the response's JSON or text.

    A dict is sent as it is, and any other input under `field`. `send` chooses between a POST of JSON, a POST
    of a form, and a GET. No middleware runs. A status from 300 up is an error.
    """
    if send not in ("json", "form", "query"):
        raise UsageError(f'send is "json", "form" or "query", not {send!r}.')
    called = view.as_view() if hasattr(view, "as_view") else view
    sync: Any = import_module("asgiref.sync")

    def task(given: Any) -> Any:
        request = _request(given if isinstance(given, dict) else {field: given}, send)
        response = (sync.async_to_sync(called) if sync.iscoroutinefunction(called) else called)(request)
        if hasattr(response, "render"):
            response.render()
        text = b"".join(response).decode(response.charset)
        if response.status_code >= 300:
            raise EvalsError(f"The view answered with the status {response.status_code}: {show(text, 300)}")
        return json.loads(text) if response.get("Content-Type", "").startswith("application/json") else text

    task.__name__ = view.__name__
    return task


def _request(data: dict[str, Any], send: str) -> Any:
    factory = import_module("django.test").RequestFactory(SERVER_NAME="localhost")
    options = {"content_type": "application/json"} if send == "json" else {}
    request = (factory.get if send == "query" else factory.post)("/", data, **options)
    request.session = import_module("django.contrib.sessions.backends.signed_cookies").SessionStore()
    if import_module("django.apps").apps.is_installed("django.contrib.auth"):
        request.user = import_module("django.contrib.auth.models").AnonymousUser()
    return request
