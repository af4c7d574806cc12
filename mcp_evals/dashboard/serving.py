"""Binds the dashboard's port and serves it."""

import errno
import secrets
import signal
import socket
from collections.abc import Callable
from contextlib import closing, suppress

import uvicorn

from mcp_evals.dashboard.app import Dashboard
from mcp_evals.dashboard.guard import is_loopback
from mcp_evals.project.settings import Settings
from mcp_evals.support.errors import UsageError


def serve(settings: Callable[[], Settings], host: str, port: int, announce: Callable[[str], None]) -> None:
    """`announce` receives the address, with its token if one is needed, once it can be opened."""
    with _listening(host, port) as listener:
        bound, port = listener.getsockname()[:2]
        token = None if is_loopback(bound) else secrets.token_urlsafe(24)
        shown = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(bound, bound)
        with closing(Dashboard(settings, token)) as dashboard, suppress(KeyboardInterrupt):
            # uvicorn raises its signal again once it has stopped, and runs must be closed after that.
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            address = f"http://[{shown}]:{port}/" if ":" in shown else f"http://{shown}:{port}/"
            announce(f"{address}?token={token}" if token else address)
            uvicorn.Server(
                uvicorn.Config(dashboard.app, log_level="warning", lifespan="off", proxy_headers=False)
            ).run([listener])


def _listening(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError) as problem:
        if getattr(problem, "errno", None) == errno.EADDRINUSE:
            raise UsageError(
                f"Port {port} is taken. Choose another with --port, or any free one with --port 0."
            ) from None
        raise UsageError(
            f"Cannot listen on {host}, port {port} ({problem}). Check --host and --port."
        ) from None
