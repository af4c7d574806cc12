"""Sends a program's request on to where it was meant to go, with the standard library alone."""

import base64
import os
import socket
import ssl
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cache
from http.client import HTTPConnection, HTTPResponse, HTTPSConnection
from urllib.parse import SplitResult, unquote, urlsplit

from mcp_evals.support.proxies import proxy_for

_CONNECT_S = 30


class Connection:
    """For one request, through the proxy that the environment names, if any."""

    def __init__(self, url: str) -> None:
        address = urlsplit(url)
        named = proxy_for(address.netloc, address.scheme)
        proxy = urlsplit(named) if named else None
        self._target = url[len(f"{address.scheme}://{address.netloc}") :]
        self._headers = _login(address, "Authorization")
        self._http: HTTPConnection
        if address.scheme == "https":
            tls = _tls_context(os.environ.get("NODE_EXTRA_CA_CERTS"))
            self._http = HTTPSConnection(_host(proxy or address), timeout=_CONNECT_S, context=tls)
            if proxy:
                self._http.set_tunnel(_host(address), headers=dict(_login(proxy, "Proxy-Authorization")))
        else:
            self._http = HTTPConnection(_host(proxy or address), timeout=_CONNECT_S)
            if proxy:
                self._target = url
                self._headers += _login(proxy, "Proxy-Authorization")

    @contextmanager
    def open(self) -> Iterator[socket.socket]:
        """Gives a socket by which another thread can end a wait."""
        with closing(self._http):
            self._http.connect()
            # The program's own timeout, or the trial's, ends a call that takes too long.
            self._http.sock.settimeout(None)
            # A copy, since http.client lets go of its own as soon as a server says that it will close.
            with socket.socket(fileno=socket.dup(self._http.sock.fileno())) as copy:
                yield copy

    def send(self, method: str, headers: Sequence[tuple[str, str]], body: bytes) -> HTTPResponse:
        names = {name.lower() for name, _ in headers}
        self._http.putrequest(method, self._target, skip_accept_encoding=True)
        for name, value in (*headers, *(pair for pair in self._headers if pair[0].lower() not in names)):
            self._http.putheader(name, value)
        if body or method == "POST":
            self._http.putheader("Content-Length", str(len(body)))
        self._http.endheaders(body)
        return self._http.getresponse()


def _host(url: SplitResult) -> str:
    return url.netloc.rpartition("@")[2]


def _login(url: SplitResult, header: str) -> list[tuple[str, str]]:
    login = unquote(url.netloc.rpartition("@")[0])
    return [(header, f"Basic {base64.b64encode(login.encode()).decode()}")] if login else []


@cache
def _tls_context(extra_certificates: str | None) -> ssl.SSLContext:
    context = ssl.create_default_context()
    if extra_certificates:
        context.load_verify_locations(extra_certificates)
    return context
