"""A model server on loopback that says what a test tells it to, in OpenAI's or Anthropic's format."""

import json
import threading
import time
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

MODELS = {"openai": "openai/gpt-4o-mini", "anthropic": "anthropic/claude-haiku-4-5"}
INPUT_TOKENS, OUTPUT_TOKENS = 1000, 100


@dataclass
class Say:
    text: str | None = None
    tool: tuple[str, dict] | None = None
    cut_off: bool = False
    # Seconds that a stream stands still after its first piece.
    pause: float = 0


@dataclass
class Fail:
    status: int
    message: str = "no"
    headers: dict = field(default_factory=dict)


@dataclass
class Raw:
    """A body as it is: text, or data to send as JSON."""

    body: str | dict | list
    status: int = 200
    headers: dict = field(default_factory=dict)


class Scripted(ThreadingHTTPServer):
    request_queue_size = 256

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests = []
        self.paths = []
        self.arrivals = []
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

    def answer(self, body):
        with self._lock:
            self.requests.append(body)
            self.arrivals.append(time.monotonic())
            step = self._script.pop(0) if self._script[1:] else self._script[0]
        step = step(body) if callable(step) else step
        return step if isinstance(step, Say | Fail | Raw) else Say(step)

    def prompt(self, number=-1):
        contents = [message["content"] or "" for message in self.requests[number]["messages"]]
        return "\n".join(
            text if isinstance(text, str) else "".join(block.get("text", "") for block in text)
            for text in contents
        )


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.paths.append(self.path)
        step = self.server.answer(body)
        if isinstance(step, Fail):
            error = {"type": "error", "error": {"type": "api_error", "message": step.message}}
            self._send(step.status, json.dumps(error), step.headers)
        elif isinstance(step, Raw):
            text = step.body if isinstance(step.body, str) else json.dumps(step.body)
            self._send(step.status, text, step.headers)
        elif "/embeddings" in self.path:
            data = [
                {"index": index, "embedding": self.server.vectors.get(text, [1, 0])}
                for index, text in enumerate(body["input"])
            ]
            self._send(
                200,
                json.dumps(
                    {"data": data, "model": body["model"], "usage": {"prompt_tokens": 8, "total_tokens": 8}}
                ),
            )
        elif body.get("stream"):
            events = (_anthropic_events if "/messages" in self.path else _openai_events)(body, step)
            text = "".join(events)
            self._send(
                200, events[0], {"Content-Type": "text/event-stream", "Content-Length": len(text.encode())}
            )
            time.sleep(step.pause)
            self.wfile.write("".join(events[1:]).encode())
        else:
            self._send(200, json.dumps((_anthropic if "/messages" in self.path else _openai)(body, step)))

    def _send(self, status, text, headers=()):
        self.send_response(status)
        for name, value in {
            "Content-Type": "application/json",
            "Content-Length": len(text.encode()),
            **dict(headers),
        }.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(text.encode())


def _openai(body, step):
    message = {"role": "assistant", "content": step.text}
    if step.tool:
        message["tool_calls"] = [
            {
                "id": "call_1",
                "type": "function",
                "function": {"name": step.tool[0], "arguments": json.dumps(step.tool[1])},
            }
        ]
    return {
        "id": "chatcmpl-1",
        "object": "chat.completion",
        "created": 1,
        "model": body["model"],
        "choices": [{"index": 0, "message": message, "finish_reason": "length" if step.cut_off else "stop"}],
        "usage": {
            "prompt_tokens": INPUT_TOKENS,
            "completion_tokens": OUTPUT_TOKENS,
            "total_tokens": INPUT_TOKENS + OUTPUT_TOKENS,
        },
    }


def _anthropic(body, step):
    content = [{"type": "text", "text": step.text}] if step.text else []
    if step.tool:
        content.append({"type": "tool_use", "id": "toolu_1", "name": step.tool[0], "input": step.tool[1]})
    return {
        "id": "msg_1",
        "type": "message",
        "role": "assistant",
        "model": body["model"],
        "content": content,
        "stop_reason": "max_tokens" if step.cut_off else "end_turn",
        "usage": {"input_tokens": INPUT_TOKENS, "output_tokens": OUTPUT_TOKENS},
    }


def _halves(text):
    return text[: len(text) // 2], text[len(text) // 2 :]


def _openai_events(body, step):
    whole = _openai(body, step) | {"object": "chat.completion.chunk"}
    choices = [{"delta": {"role": "assistant", "content": piece}} for piece in _halves(step.text)] + [
        {"delta": {}, "finish_reason": "stop"}
    ]
    chunks = [whole | {"choices": [{"index": 0, **choice}], "usage": None} for choice in choices]
    if body.get("stream_options", {}).get("include_usage"):
        chunks.append(whole | {"choices": []})
    return [*(f"data: {json.dumps(chunk)}\n\n" for chunk in chunks), "data: [DONE]\n\n"]


def _anthropic_events(body, step):
    start = _anthropic(body, Say()) | {
        "stop_reason": None,
        "usage": {"input_tokens": INPUT_TOKENS, "output_tokens": 1},
    }
    events = [
        {"type": "message_start", "message": start},
        {"type": "content_block_start", "index": 0, "content_block": {"type": "text", "text": ""}},
        *(
            {"type": "content_block_delta", "index": 0, "delta": {"type": "text_delta", "text": piece}}
            for piece in _halves(step.text)
        ),
        {"type": "content_block_stop", "index": 0},
        {
            "type": "message_delta",
            "delta": {"stop_reason": "end_turn"},
            "usage": {"output_tokens": OUTPUT_TOKENS},
        },
        {"type": "message_stop"},
    ]
    return [f"event: {event['type']}\ndata: {json.dumps(event)}\n\n" for event in events]
