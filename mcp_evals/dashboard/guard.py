"""Decides which requests are answered.

Other sites in the user's browser must neither read nor run anything.
"""

import ipaddress
import secrets
from urllib.parse import urlsplit

from starlette.middleware.base import RequestResponseEndpoint
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def is_loopback(host: str | None) -> bool:
    """Whether the name or address can only mean this machine."""
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def same_secret(given: str | None, secret: str) -> bool:
    """Compared in constant time."""
    return secrets.compare_digest((given or "").encode(errors="replace"), secret.encode())


class Guard:
    """Middleware. Without a token, only requests that are addressed to loopback pass."""

    def __init__(self, token: str | None) -> None:
        self._token = token
        # Cookies ignore ports, so two dashboards on one machine need different names.
        self._cookie = f"mcp-evals-{secrets.token_hex(4)}"

    async def __call__(self, request: Request, answer: RequestResponseEndpoint) -> Response:
        response = self._refusal(request) or await answer(request)
        response.headers.update(_HEADERS)
        return response

    def _refusal(self, request: Request) -> Response | None:
        host, origin = request.headers.get("host", ""), request.headers.get("origin")
        if origin is not None and origin not in (f"http://{host}", f"https://{host}"):
            return PlainTextResponse("Requests from other sites are refused.", 403)
        if self._token is None:
            # A name that a stranger has pointed at 127.0.0.1 would make their page our origin.
            if is_loopback(_host_name(host)):
                return None
            return PlainTextResponse(
                "This Host is refused. Open the address that mcp-evals serve printed.", 403
            )
        offered = (
            request.cookies.get(self._cookie),
            request.headers.get("authorization", "").removeprefix("Bearer "),
        )
        in_address = same_secret(request.query_params.get("token"), self._token)
        if in_address and request.method == "GET" and "text/html" in request.headers.get("accept", ""):
            response = RedirectResponse(request.url.remove_query_params("token"), 303)
            response.set_cookie(self._cookie, self._token, httponly=True, samesite="lax")
            return response
        if in_address or any(same_secret(given, self._token) for given in offered):
            return None
        return PlainTextResponse("A token is needed. Open the address that mcp-evals serve printed.", 401)


def _host_name(header: str) -> str | None:
    try:
        return None if "@" in header or "/" in header else urlsplit(f"//{header}").hostname
    except ValueError:
        return None
