"""One loopback server that answers in the wire format of OpenAI, Anthropic, Gemini or Bedrock, by the path."""

import gzip
import json
import struct
import threading
import time
import zlib
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

INPUT_TOKENS, OUTPUT_TOKENS = 1000, 100
TOKENS = INPUT_TOKENS + OUTPUT_TOKENS


@dataclass
class Turn:
    """What the model does. With no `text`, it says a number that no other reply has."""

    text: str | None = None
    # Names and arguments.
    tools: list = field(default_factory=list)
    status: int = 200
    headers: dict = field(default_factory=dict)
    # Sent in place of a reply.
    raw: str | None = None
    delay_s: float = 0
    # A stream stops after its first two events: it waits for this event, or breaks off.
    hold: threading.Event | None = None
    breaks_off: bool = False
    gzipped: bool = False


class Providers(ThreadingHTTPServer):
    request_queue_size = 256

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests = []
        self._lock = threading.Lock()
        self.say(Turn())

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """A client that has gone is part of many tests."""

    def say(self, *script):
        """Each is a Turn, or a function of the request's body that gives one. The last one repeats."""
        self._script = list(script)

    def next_turn(self, body):
        with self._lock:
            self.requests.append(body)
            number = len(self.requests)
            turn = self._script.pop(0) if self._script[1:] else self._script[0]
        return number, turn(body) if callable(turn) else turn


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        number, turn = self.server.next_turn(body)
        time.sleep(turn.delay_s)
        path = self.path.partition("?")[0]
        wire = next((wire for ending, wire in _WIRES.items() if path.lower().endswith(ending)), None)
        if turn.status != 200 or turn.raw is not None or wire is None:
            return self._send(turn, (turn.raw or json.dumps({"error": {"message": "refused"}})).encode())
        text = f"reply {number}" if turn.text is None else turn.text
        calls = [(f"call_{number}_{index}", *tool) for index, tool in enumerate(turn.tools)]
        whole, events = wire(body, text, calls)
        if body.get("stream") or "stream" in path.lower():
            return self._stream(turn, events)
        return self._send(turn, json.dumps(whole).encode())

    def _begin(self, turn, headers):
        self.send_response(turn.status)
        encoding = {"Content-Encoding": "gzip"} if turn.gzipped else {}
        for name, value in (headers | encoding | turn.headers).items():
            self.send_header(name, str(value))
        self.end_headers()

    def _send(self, turn, data):
        data = gzip.compress(data) if turn.gzipped else data
        self._begin(turn, {"Content-Type": "application/json", "Content-Length": len(data)})
        self.wfile.write(data)

    def _stream(self, turn, events):
        kind = "application/vnd.amazon.eventstream" if events[0][0] == 0 else "text/event-stream"
        self._begin(turn, {"Content-Type": kind, "Transfer-Encoding": "chunked"})
        for index, event in enumerate([gzip.compress(b"".join(events))] if turn.gzipped else events):
            if index == 2 and turn.hold:
                turn.hold.wait(30)
            if index == 2 and turn.breaks_off:
                self.close_connection = True
                return
            self.wfile.write(b"%x\r\n%s\r\n" % (len(event), event))
        self.wfile.write(b"0\r\n\r\n")


def _halves(text):
    return [text[: len(text) // 2], text[len(text) // 2 :]]


def _sse(events, named=False):
    return [
        ((f"event: {e['type']}\n" if named else "") + f"data: {json.dumps(e)}\n\n").encode() for e in events
    ]


def _chat(body, text, calls):
    head = {"id": "chatcmpl-1", "created": 1, "model": body["model"]}
    usage = {"prompt_tokens": INPUT_TOKENS, "completion_tokens": OUTPUT_TOKENS, "total_tokens": TOKENS}
    asked = [
        {"id": id, "type": "function", "function": {"name": name, "arguments": json.dumps(arguments)}}
        for id, name, arguments in calls
    ]
    reason = "tool_calls" if calls else "stop"
    message = {"role": "assistant", "content": text} | ({"tool_calls": asked} if calls else {})
    choice = {"index": 0, "message": message, "finish_reason": reason}
    deltas = [{"role": "assistant", "content": piece} for piece in _halves(text)]
    for index, call in enumerate(asked):
        first, second = _halves(call["function"]["arguments"])
        deltas.append(
            {"tool_calls": [call | {"index": index, "function": call["function"] | {"arguments": first}}]}
        )
        deltas.append({"tool_calls": [{"index": index, "function": {"arguments": second}}]})
    choices = [*({"delta": delta} for delta in deltas), {"delta": {}, "finish_reason": reason}]
    chunks = [head | {"object": "chat.completion.chunk", "choices": [{"index": 0, **one}]} for one in choices]
    if (body.get("stream_options") or {}).get("include_usage"):
        chunks = [*(chunk | {"usage": None} for chunk in chunks), chunks[0] | {"choices": [], "usage": usage}]
    whole = head | {"object": "chat.completion", "choices": [choice], "usage": usage}
    return whole, [*_sse(chunks), b"data: [DONE]\n\n"]


def _embeddings(body, text, calls):
    data = [{"object": "embedding", "index": 0, "embedding": [len(text), 0.5]}]
    usage = {"prompt_tokens": TOKENS, "total_tokens": TOKENS}
    return {"object": "list", "data": data, "model": body["model"], "usage": usage}, []


def _responses(body, text, calls):
    part = {"type": "output_text", "text": text, "annotations": []}
    message = {
        "type": "message",
        "id": "msg_1",
        "role": "assistant",
        "status": "completed",
        "content": [part],
    }
    asked = [
        {
            "type": "function_call",
            "id": f"fc_{id}",
            "call_id": id,
            "name": name,
            "arguments": json.dumps(given),
        }
        for id, name, given in calls
    ]
    begun = {"id": "resp_1", "object": "response", "created_at": 1, "model": body.get("model", "gpt-4o-mini")}
    begun |= {
        "status": "in_progress",
        "output": [],
        "tools": [],
        "tool_choice": "auto",
        "parallel_tool_calls": True,
    }
    usage = {"input_tokens": INPUT_TOKENS, "output_tokens": OUTPUT_TOKENS, "total_tokens": TOKENS}
    usage |= {"input_tokens_details": {"cached_tokens": 0}, "output_tokens_details": {"reasoning_tokens": 0}}
    whole = begun | {"status": "completed", "output": [message, *asked], "usage": usage}
    at = {"item_id": "msg_1", "output_index": 0, "content_index": 0}
    events = [
        {"type": "response.created", "response": begun},
        {"type": "response.output_item.added", "output_index": 0, "item": message | {"content": []}},
        {"type": "response.content_part.added", **at, "part": part | {"text": ""}},
        *(
            {"type": "response.output_text.delta", **at, "delta": piece, "logprobs": []}
            for piece in _halves(text)
        ),
        {"type": "response.output_item.done", "output_index": 0, "item": message},
    ]
    for index, item in enumerate(asked, 1):
        events += [
            {"type": f"response.output_item.{step}", "output_index": index, "item": item}
            for step in ("added", "done")
        ]
    events.append({"type": "response.completed", "response": whole})
    return whole, _sse([event | {"sequence_number": n} for n, event in enumerate(events)], named=True)


def _anthropic(body, text, calls):
    asked = [{"type": "tool_use", "id": id, "name": name, "input": given} for id, name, given in calls]
    begun = {"id": "msg_1", "type": "message", "role": "assistant", "model": body["model"], "content": []}
    ending = {"stop_reason": "tool_use" if calls else "end_turn"}
    blocks = [
        ({"type": "text", "text": ""}, [{"type": "text_delta", "text": piece} for piece in _halves(text)])
    ]
    for block in asked:
        pieces = _halves(json.dumps(block["input"]))
        blocks.append(
            (block | {"input": {}}, [{"type": "input_json_delta", "partial_json": one} for one in pieces])
        )
    events = [
        {
            "type": "message_start",
            "message": begun | {"usage": {"input_tokens": INPUT_TOKENS, "output_tokens": 1}},
        }
    ]
    for index, (block, deltas) in enumerate(blocks):
        events.append({"type": "content_block_start", "index": index, "content_block": block})
        events += [{"type": "content_block_delta", "index": index, "delta": delta} for delta in deltas]
        events.append({"type": "content_block_stop", "index": index})
    events += [
        {"type": "message_delta", "delta": ending, "usage": {"output_tokens": OUTPUT_TOKENS}},
        {"type": "message_stop"},
    ]
    usage = {"input_tokens": INPUT_TOKENS, "output_tokens": OUTPUT_TOKENS}
    whole = begun | ending | {"content": [{"type": "text", "text": text}, *asked], "usage": usage}
    return whole, _sse(events, named=True)


def _gemini(body, text, calls):
    def reply(parts, output_tokens, **ending):
        usage = {"promptTokenCount": INPUT_TOKENS, "candidatesTokenCount": output_tokens}
        usage["totalTokenCount"] = INPUT_TOKENS + output_tokens
        candidate = {"content": {"role": "model", "parts": parts}, **ending}
        return {"candidates": [candidate], "usageMetadata": usage, "modelVersion": "gemini-2.5-flash"}

    asked = [{"functionCall": {"name": name, "args": given}} for _, name, given in calls]
    events = [reply([{"text": piece}], 1) for piece in _halves(text)]
    events.append(reply(asked or [{"text": ""}], OUTPUT_TOKENS, finishReason="STOP"))
    return reply([{"text": text}, *asked], OUTPUT_TOKENS, finishReason="STOP"), _sse(events)


def _aws_frame(kind, payload):
    named = {":event-type": kind, ":content-type": "application/json", ":message-type": "event"}
    headers = b"".join(
        bytes([len(name)]) + name.encode() + struct.pack(">BH", 7, len(value)) + value.encode()
        for name, value in named.items()
    )
    data = json.dumps(payload).encode()
    lengths = struct.pack(">II", 16 + len(headers) + len(data), len(headers))
    frame = lengths + struct.pack(">I", zlib.crc32(lengths)) + headers + data
    return frame + struct.pack(">I", zlib.crc32(frame))


def _bedrock(body, text, calls):
    usage = {"inputTokens": INPUT_TOKENS, "outputTokens": OUTPUT_TOKENS, "totalTokens": TOKENS}
    figures = {"usage": usage, "metrics": {"latencyMs": 1}}
    ending = {"stopReason": "tool_use" if calls else "end_turn"}
    events = [("messageStart", {"role": "assistant"})]
    events += [
        ("contentBlockDelta", {"contentBlockIndex": 0, "delta": {"text": one}}) for one in _halves(text)
    ]
    for index, (id, name, given) in enumerate(calls, 1):
        at = {"contentBlockIndex": index}
        events.append(("contentBlockStart", at | {"start": {"toolUse": {"toolUseId": id, "name": name}}}))
        events += [
            ("contentBlockDelta", at | {"delta": {"toolUse": {"input": one}}})
            for one in _halves(json.dumps(given))
        ]
    events += [("messageStop", ending), ("metadata", figures)]
    asked = [{"toolUse": {"toolUseId": id, "name": name, "input": given}} for id, name, given in calls]
    whole = (
        {"output": {"message": {"role": "assistant", "content": [{"text": text}, *asked]}}} | ending | figures
    )
    return whole, [_aws_frame(*event) for event in events]


_WIRES = {
    "/chat/completions": _chat,
    "/embeddings": _embeddings,
    "/responses": _responses,
    "/messages": _anthropic,
    "generatecontent": _gemini,
    "/converse": _bedrock,
    "/converse-stream": _bedrock,
}
