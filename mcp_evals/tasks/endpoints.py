"""An HTTP endpoint as the task."""

import json
from collections.abc import Callable, Mapping
from typing import Any
from urllib.parse import quote

from mcp_evals.core.case import Case
from mcp_evals.core.context import current_run, note_unseen_activity
from mcp_evals.core.outages import is_outage_status
from mcp_evals.llm.spending import check_may_call
from mcp_evals.support.errors import EvalsError, ServiceError, UsageError
from mcp_evals.support.json_text import encode
from mcp_evals.support.redaction import is_secret_name, register_secret
from mcp_evals.support.text import one_line
from mcp_evals.tasks import per_case
from mcp_evals.tasks.per_case import CaseValues, PerCase
from mcp_evals.tasks.replies import Output, answer_in, charge_reported_usage, check_output
from mcp_evals.tasks.sending import Response, send
from mcp_evals.tasks.sent_files import with_content
from mcp_evals.tasks.streamed_replies import answer_in_stream, events_in

_METHODS_WITHOUT_BODY = ("GET", "HEAD", "DELETE")


def http(
    url: PerCase[str],
    *,
    body: Any = None,
    headers: PerCase[Mapping[str, str] | None] = None,
    output: Output = None,
    method: str = "POST",
) -> Callable[..., Any]:
    """Send each case to an endpoint, as in `tasks.http(url, body={"q": "{{input}}"}, output="answer")`.

    `body` is JSON data in which `{{input}}`, `{{input.key}}` and `{{metadata.key}}` are filled in, or a
    function of the input. Without one, the input itself is sent as JSON. A header's `${NAME}` comes from the
    environment, and is never stored. `output` picks a part of the reply, by a path or a function. A status
    other than 2xx is an error that shows the body.
    """
    check_output(output)
    method = method.upper()
    url_for, body_for = _url_getter(url), _body_getter(body)
    headers_for = _headers_getter(headers)
    sends_body = body is not None or method not in _METHODS_WITHOUT_BODY

    def http(input: Any, case: Case | None = None) -> Any:
        _refuse_for_earlier_version()
        values = per_case.case_values(input, case)
        address, given = url_for(values), _checked(headers_for(values) or {})
        content = encode(body_for(values)).encode() if sends_body else None
        check_may_call()
        note_unseen_activity()
        response = send(method, address, given, content)
        if not 200 <= response.status < 300:
            raise (ServiceError if is_outage_status(response.status) else EvalsError)(_refusal(response))
        if (events := events_in(response, output)) is not None:
            return answer_in_stream(events, output)
        reply = _parsed(response, must_be_json=isinstance(output, str))
        charge_reported_usage(reply)
        return answer_in(reply, output)

    return http


def _refuse_for_earlier_version() -> None:
    if (run := current_run()) and run.settings.live_top:
        reason = (
            "Its task is an HTTP endpoint, which serves today's code. Start that version's server, and run "
            "as usual."
        )
        run.halt(reason, failed=True)
        raise UsageError(reason)


def _url_getter(url: PerCase[str]) -> Callable[[CaseValues], str]:
    if callable(url):
        return per_case.getter(url, "url")
    if not isinstance(url, str) or not url.startswith(("http://", "https://", "$")):
        raise UsageError(f"tasks.http takes a URL that starts with http:// or https://, not {url!r}.")
    per_case.check_placeholders(url, "The URL")

    def filled_url(values: CaseValues) -> str:
        # Variables go in first, so that an input cannot name one.
        template = per_case.with_variables(url, "The URL", secret=False)
        return per_case.filled_text(template, values, lambda text: quote(text, safe="", errors="replace"))

    return filled_url


def _body_getter(body: Any) -> Callable[[CaseValues], Any]:
    if callable(body):
        made = per_case.getter(body, "body")
        return lambda values: with_content(made(values))
    template = "{{input}}" if body is None else body
    if isinstance(template, str) and template.lstrip().startswith(('{"', "[", '{ "', "{\n")):
        try:
            template = json.loads(template)
        except ValueError:
            raise UsageError(
                'body is built as JSON and never pasted together. Give it as a dict: {"text": "{{input}}"}.'
            ) from None
    per_case.check_placeholders(template, "body")
    return lambda values: per_case.filled(template, values)


def _headers_getter(
    headers: PerCase[Mapping[str, str] | None],
) -> Callable[[CaseValues], Mapping[str, str] | None]:
    if callable(headers):
        # What it returns may hold the input, so no variable is looked up there.
        return per_case.getter(headers, "headers")
    templates = headers or {}
    per_case.check_placeholders(templates, "headers")

    def filled_header(name: str, values: CaseValues) -> str:
        template = per_case.with_variables(str(templates[name]), f"The header {name}", secret=True)
        return per_case.filled_text(template, values)

    return lambda values: {name: filled_header(name, values) for name in templates}


def _checked(headers: Mapping[str, str]) -> dict[str, str]:
    """The headers as text that can be sent, with any key among them marked for redaction."""
    filled = {}
    for name, given in headers.items():
        value = str(given)
        if is_secret_name(name) or name.lower().endswith(("key", "cookie")):
            # An endpoint may repeat the key in an error, with or without "Bearer".
            register_secret(value.rpartition(" ")[2])
        if not value.isascii() or not value.isprintable():
            raise UsageError(f"The header {name} holds a line break or a character outside ASCII.")
        filled[name] = value
    return filled


def _refusal(response: Response) -> str:
    status = f"HTTP {response.status} {response.reason}".strip()
    if response.location:
        return f"{status}, to {response.location}. Redirects are not followed, so give that URL."
    return f"{status}: {one_line(response.text, 1000) or 'the body is empty'}"


def _parsed(response: Response, *, must_be_json: bool) -> Any:
    if not must_be_json and not response.content_type.endswith("json"):
        return response.text
    try:
        return json.loads(response.text)
    except (ValueError, RecursionError):
        shown = one_line(response.text, 300) or "it is empty"
        raise EvalsError(f"HTTP {response.status}, but the body is not JSON: {shown}") from None
