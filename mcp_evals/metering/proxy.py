"""A loopback server that passes one program's requests on, and meters them as the hooks in Python do."""

import contextvars
import secrets
import socket
import ssl
import threading
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from http.client import HTTPException, HTTPResponse
from http.server import BaseHTTPRequestHandler
from urllib.parse import urljoin, urlsplit

from mcp_evals.core.context import RunContext
from mcp_evals.metering import upstream
from mcp_evals.metering.base_urls import as_meant
from mcp_evals.metering.bodies import READ_ON_S, SyncBody
from mcp_evals.metering.call import REDIRECTS, MeteredCall, refusal
from mcp_evals.metering.intercepting import Post, intercept
from mcp_evals.metering.replay import HttpReply
from mcp_evals.support.credentials import is_credential

Headers = list[tuple[str, str]]
_CHUNK_BYTES = 65536
_MOST_REDIRECTS = 5
_OF_ONE_CONNECTION = ("host", "connection", "keep-alive", "transfer-encoding", "content-length", "expect")


class Proxy:
    """Until `close`, it serves the addresses that `address_for` gave out, each of which holds a secret."""

    def __init__(self, run: RunContext, reads_usage: Callable[[], bool]) -> None:
        self.run = run
        self.reads_usage = reads_usage
        # How many requests it has been sent in this trial.
        self.requests = 0
        self.is_closed = False
        self._origins: dict[str, str] = {}
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=128)
        self._port = self._listener.getsockname()[1]
        self.origin = f"http://127.0.0.1:{self._port}/"
        # So that each call belongs to the trial that the program is serving.
        self._context = contextvars.copy_context()
        self._unanswered = 0
        self._answered = threading.Condition()
        self._handlers: list[threading.Thread] = []
        self._upstream_sockets: set[socket.socket] = set()
        threading.Thread(target=self._accept, daemon=True, name="mcp-evals proxy").start()

    def address_for(self, base_url: str) -> str:
        """The address to give the program in place of this one."""
        url, secret = urlsplit(base_url), secrets.token_hex(12)
        self._origins[secret] = origin = f"{url.scheme}://{url.netloc}"
        return f"{self.origin}{secret}{base_url[len(origin) :]}"

    def destination_of(self, target: str) -> str | None:
        secret, _, rest = target.lstrip("/").partition("/")
        return as_meant(f"{self._origins[secret]}/{rest}") if secret in self._origins else None

    def with_real_addresses(self, text: str) -> str:
        """For what the program prints, which would otherwise differ in every trial."""
        for secret, origin in self._origins.items():
            text = text.replace(self.origin + secret, origin)
        return text

    def begin_trial(self) -> None:
        """Requests belong to the caller's trial from now on, also those on connections that are open."""
        self._context, self.requests = contextvars.copy_context(), 0

    def answer_in_trial(self, answer: Callable[[], None]) -> None:
        with self._answered:
            self._unanswered += 1
        try:
            self._context.copy().run(answer)
        finally:
            with self._answered:
                self._unanswered -= 1
                self._answered.notify_all()

    def close_unless_idle(self) -> None:
        """For a program that is to serve another trial, which no call of this one may reach into."""
        with self._answered:
            is_idle = self._answered.wait_for(lambda: not self._unanswered, READ_ON_S)
        if not is_idle:
            self.close()

    def _accept(self) -> None:
        with self._listener, suppress(OSError):
            while not self.is_closed:
                connection, peer = self._listener.accept()
                handler = threading.Thread(
                    target=self._serve,
                    args=(connection, peer),
                    daemon=True,
                    name="mcp-evals proxy connection",
                )
                handler.start()
                self._handlers = [*filter(threading.Thread.is_alive, self._handlers), handler]

    def _serve(self, connection: socket.socket, peer: tuple[str, int]) -> None:
        with connection, suppress(OSError, HTTPException, ValueError):
            if not self.is_closed:
                _Exchange(connection, peer, self)  # type: ignore[arg-type]

    @contextmanager
    def connected_to(self, url: str) -> Iterator[upstream.Connection]:
        """`close` ends any wait on this connection."""
        connection = upstream.Connection(url)
        try:
            with connection.open() as waited_on:
                self._upstream_sockets.add(waited_on)
                yield connection
        except ssl.SSLCertVerificationError as problem:
            self.run.warn(f"The program's call could not be passed on: {problem}. Set SSL_CERT_FILE.")
            raise
        except (OSError, HTTPException):
            if self.is_closed:
                raise TimeoutError("The program ended before the reply came.") from None
            raise

    def close(self) -> None:
        """A call that is still under way is given up, and charged as one that broke off."""
        if not self.is_closed:
            self.is_closed = True
            # Closing a socket does not wake the thread that waits on it.
            with suppress(OSError):
                socket.create_connection(("127.0.0.1", self._port), timeout=1).close()
        handlers = self._handlers.copy()
        for handler in handlers:
            handler.join(READ_ON_S / len(handlers))
        for waited_on in self._upstream_sockets.copy():
            with suppress(OSError):
                waited_on.shutdown(socket.SHUT_RDWR)
        for handler in handlers:
            handler.join(1)


class _Exchange(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: Proxy  # type: ignore[assignment]

    def log_message(self, *_: object) -> None:
        """A path holds the secret."""

    def do_POST(self) -> None:
        self.server.answer_in_trial(self._answer)

    do_GET = do_PUT = do_PATCH = do_DELETE = do_POST

    def _answer(self) -> None:
        url = self.server.destination_of(self.path)
        if url is None or "upgrade" in self.headers:
            self.close_connection = True
            reason = (
                "mcp-evals cannot pass a WebSocket on. Set metering = false." if url else "Not served here."
            )
            self._give(refusal(reason, 501 if url else 404))
            return
        self.server.requests += 1
        body = self._read_body()
        headers = [pair for pair in self.headers.items() if pair[0].lower() not in _OF_ONE_CONNECTION]
        # The program would follow a redirect past us.
        for _ in range(_MOST_REDIRECTS):
            if (location := self._pass_on(url, headers, body)) is None:
                return
            before, url = url, urljoin(url, location)
            if urlsplit(url)[:2] != urlsplit(before)[:2]:
                headers = [pair for pair in headers if not is_credential(*pair)]
        self._give(refusal("The address redirects in a circle.", 508))

    def _read_body(self) -> bytes:
        if self.headers.get("transfer-encoding", "").lower() != "chunked":
            return self.rfile.read(int(self.headers.get("content-length", 0)))
        chunks = []
        while size := int(self.rfile.readline().partition(b";")[0], 16):
            chunks.append(self.rfile.read(size))
            self.rfile.readline()
        while self.rfile.readline().strip():
            pass
        return b"".join(chunks)

    def _pass_on(self, url: str, headers: Headers, body: bytes) -> str | None:
        """Answer the program, or else return the address to which the request is redirected."""
        proxy = self.server
        post = Post(url, headers, body, reads_usage=proxy.reads_usage)
        call = intercept(proxy.run, lambda: post) if self.command == "POST" else None
        if isinstance(call, HttpReply):
            if call.status in REDIRECTS:
                return call.headers.get("location")
            self._give(call)
            return None
        if call is None:
            with proxy.connected_to(url) as connection:
                response = connection.send(self.command, headers, body)
                return self._relay(response, response.getheaders(), _chunks(response))
        # Not every compression that the program accepts could be undone here.
        readable = [pair for pair in headers if pair[0].lower() != "accept-encoding"]
        with call.sending(), proxy.connected_to(url) as connection:
            location = self._watch(call, connection.send("POST", readable, call.body_to_send or body))
        return self._pass_on(url, headers, body) if call.must_send_again else location

    def _watch(self, call: MeteredCall, response: HTTPResponse) -> str | None:
        headers, chunks = response.getheaders(), _chunks(response)
        if response.getheader("content-encoding") in ("gzip", "deflate"):
            headers = [pair for pair in headers if pair[0].lower() != "content-encoding"]
            chunks = map(zlib.decompressobj(zlib.MAX_WBITS | 32).decompress, chunks)
        call.got_headers(response.status, headers, lambda raw, _: raw)
        watched = SyncBody(call, chunks, lambda: None)
        try:
            if call.may_refuse_our_asking or response.status in REDIRECTS:
                watched.read_ahead()
            return None if call.must_send_again else self._relay(response, headers, watched)
        finally:
            watched.close()

    def _relay(self, response: HTTPResponse, headers: Headers, chunks: Iterable[bytes]) -> str | None:
        if response.status in REDIRECTS and (location := response.getheader("location")):
            return location
        has_body = response.status not in (204, 304)
        self._begin(response.status, response.reason, headers, ("Transfer-Encoding", "chunked") * has_body)
        if has_body:
            for chunk in filter(None, chunks):
                self.wfile.write(b"%x\r\n%s\r\n" % (len(chunk), chunk))
            self.wfile.write(b"0\r\n\r\n")
        return None

    def _give(self, reply: HttpReply) -> None:
        self._begin(reply.status, None, reply.headers.items(), ("Content-Length", str(len(reply.body))))
        self.wfile.write(reply.body)

    def _begin(
        self, status: int, reason: str | None, headers: Iterable[tuple[str, str]], length: tuple[str, ...]
    ) -> None:
        self.send_response_only(status, reason)
        for name, value in headers:
            if name.lower() not in _OF_ONE_CONNECTION:
                self.send_header(name, value)
        if length:
            self.send_header(*length)
        self.end_headers()


def _chunks(response: HTTPResponse) -> Iterator[bytes]:
    """Each as soon as it has arrived. If the reply breaks off, so does the one to the program."""
    while chunk := response.read1(_CHUNK_BYTES):
        yield chunk
    if response.length:
        raise ConnectionError("The reply broke off.")
