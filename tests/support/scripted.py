"""A model server on loopback that says what a test tells it to, in the format of the path that is asked."""

import gzip
import json
import threading
import time
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.wires import OUTPUT_TOKENS, Reply, wire_at

MODELS = {"openai": "openai/gpt-4o-mini", "anthropic": "anthropic/claude-haiku-4-5"}
# As a reply's text, this becomes "reply 1" for the first request, and so on.
NUMBERED = "reply {number}"


@dataclass
class Say:
    text: str | None = None
    # Names and arguments.
    tools: list = field(default_factory=list)
    # By the limit on output tokens.
    cut_off: bool = False
    output_tokens: int = OUTPUT_TOKENS
    # Goes into the reply's ids, for a client that needs them to differ between servers.
    id: str | None = None
    headers: dict = field(default_factory=dict)
    gzipped: bool = False
    delay_s: float = 0
    # After its first two events a stream waits for this event, or loses its connection.
    hold: threading.Event | None = None
    breaks_off: bool = False
    # A stream leaves out this many of its last events, and yet ends as HTTP should.
    events_lost: int = 0


@dataclass
class Fail:
    status: int
    message: str = "refused"
    headers: dict = field(default_factory=dict)


@dataclass
class Raw:
    """A body as it is: text, or data to send as JSON."""

    body: str | dict | list
    status: int = 200
    headers: dict = field(default_factory=dict)


class Scripted(ThreadingHTTPServer):
    request_queue_size = 256

    def __init__(self, port=0):
        super().__init__(("127.0.0.1", port), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        # Each has an item for each request.
        self.requests, self.paths, self.headers, self.arrivals = [], [], [], []
        # Embeddings, by their text.
        self.vectors = {}
        self._lock = threading.Lock()
        self.say('{"reason": "fine", "score": 1}')

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """A client that has gone is part of many tests."""

    def endpoint(self, provider="openai"):
        return {"model": MODELS[provider], "api_base": self.url + ("/v1" if provider == "openai" else "")}

    def say(self, *script):
        """Each is text, a Say, a Fail, a Raw, or a function of the request's body. The last one repeats."""
        self._script = list(script)

    def prompt(self, number=-1):
        contents = [message["content"] or "" for message in self.requests[number]["messages"]]
        return "\n".join(
            text if isinstance(text, str) else "".join(block.get("text", "") for block in text)
            for text in contents
        )

    def next_step(self, path, headers, body):
        """The request's number, and how to answer it."""
        with self._lock:
            self.requests.append(body)
            self.paths.append(path)
            self.headers.append(headers)
            self.arrivals.append(time.monotonic())
            number = len(self.requests)
            step = self._script.pop(0) if self._script[1:] else self._script[0]
        step = step(body) if callable(step) else step
        return number, step if isinstance(step, Say | Fail | Raw) else Say(step)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        number, step = self.server.next_step(self.path, dict(self.headers), body)
        if isinstance(step, Fail):
            error = {"type": "error", "error": {"type": "api_error", "message": step.message}}
            self._send(step.status, step.headers, json.dumps(error).encode())
        elif isinstance(step, Raw):
            text = step.body if isinstance(step.body, str) else json.dumps(step.body)
            self._send(step.status, step.headers, text.encode())
        elif wire := wire_at(self.path):
            self._say(step, *wire(body, self._reply(step, number)), body.get("stream"))
        else:
            self._send(200, {}, b'{"note": "no model is here"}')

    def _reply(self, say, number):
        text = NUMBERED.format(number=number) if say.text == NUMBERED else say.text
        calls = [(f"call_{say.id or number}_{index}", *tool) for index, tool in enumerate(say.tools)]
        return Reply(say.id or "1", text, calls, say.cut_off, say.output_tokens, self.server.vectors)

    def _say(self, say, whole, events, asks_for_stream):
        time.sleep(say.delay_s)
        headers = say.headers | ({"Content-Encoding": "gzip"} if say.gzipped else {})
        if asks_for_stream or "stream" in self.path.partition("?")[0].lower():
            self._stream(say, headers, events[: len(events) - say.events_lost])
        else:
            data = json.dumps(whole).encode()
            self._send(200, headers, gzip.compress(data) if say.gzipped else data)

    def _begin(self, status, headers):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, str(value))
        self.end_headers()

    def _send(self, status, headers, data):
        self._begin(status, {"Content-Type": "application/json", "Content-Length": len(data)} | headers)
        self.wfile.write(data)

    def _stream(self, say, headers, events):
        kind = "application/vnd.amazon.eventstream" if events[0][0] == 0 else "text/event-stream"
        self._begin(200, {"Content-Type": kind, "Transfer-Encoding": "chunked"} | headers)
        for index, event in enumerate([gzip.compress(b"".join(events))] if say.gzipped else events):
            if index == 2 and say.hold:
                say.hold.wait(30)
            if index == 2 and say.breaks_off:
                self.close_connection = True
                return
            self.wfile.write(b"%x\r\n%s\r\n" % (len(event), event))
        self.wfile.write(b"0\r\n\r\n")
