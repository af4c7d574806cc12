"""Runs a command beside a scripted model that speaks the APIs of Anthropic, OpenAI and Gemini.

    unshare --net python scripted_agent_models.py SCRIPT.json REQUESTS.jsonl COMMAND...

The script lists tool calls as {"name", "input"}. A request is answered with the first call that its conversation has
not made yet, and then with "done", so conversations can run side by side. A call with "when" is made only if the
request holds that text. It refuses to start where any network but loopback exists.
"""

import fcntl
import json
import socket
import struct
import subprocess
import sys
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

# The network namespace is this command's own, so the port is always free.
PORT = 8642
INPUT_TOKENS, OUTPUT_TOKENS = 1000, 50


def new_id(prefix):
    return f"{prefix}_{uuid.uuid4().hex[:20]}"


def next_call(script, request, calls_made):
    applying = [call for call in script if call.get("when", "") in json.dumps(request)]
    return applying[calls_made] if calls_made < len(applying) else None


def anthropic_events(script, request):
    blocks = [
        block
        for turn in request["messages"]
        if isinstance(turn["content"], list)
        for block in turn["content"]
    ]
    made = sum(block["type"] == "tool_use" for block in blocks)
    call = next_call(script, request, made) if request.get("tools") else None
    if call:
        opening = {"type": "tool_use", "id": new_id("toolu"), "name": call["name"], "input": {}}
        content = {"type": "input_json_delta", "partial_json": json.dumps(call["input"])}
    else:
        opening, content = {"type": "text", "text": ""}, {"type": "text_delta", "text": "done"}
    message = {
        "id": new_id("msg"),
        "type": "message",
        "role": "assistant",
        "model": request["model"],
        "content": [],
    }
    yield {
        "type": "message_start",
        "message": message | {"usage": {"input_tokens": INPUT_TOKENS, "output_tokens": 1}},
    }
    yield {"type": "content_block_start", "index": 0, "content_block": opening}
    yield {"type": "content_block_delta", "index": 0, "delta": content}
    yield {"type": "content_block_stop", "index": 0}
    ending = {"stop_reason": "tool_use" if call else "end_turn"}
    yield {"type": "message_delta", "delta": ending, "usage": {"output_tokens": OUTPUT_TOKENS}}
    yield {"type": "message_stop"}


def openai_events(script, request):
    made = sum(item.get("type") in ("function_call", "custom_tool_call") for item in request["input"])
    call = next_call(script, request, made)
    if call is None:
        item = {"type": "message", "role": "assistant", "content": [{"type": "output_text", "text": "done"}]}
    elif isinstance(call["input"], str):
        item = {
            "type": "custom_tool_call",
            "call_id": new_id("call"),
            "name": call["name"],
            "input": call["input"],
        }
    else:
        namespace, _, name = call["name"].rpartition(".")
        item = {
            "type": "function_call",
            "call_id": new_id("call"),
            "name": name,
            "arguments": json.dumps(call["input"]),
        }
        item |= {"namespace": namespace} if namespace else {}
    response = {"id": new_id("resp")}
    usage = {
        "input_tokens": INPUT_TOKENS,
        "output_tokens": OUTPUT_TOKENS,
        "total_tokens": INPUT_TOKENS + OUTPUT_TOKENS,
    }
    yield {"type": "response.created", "response": response}
    yield {"type": "response.output_item.done", "item": item | {"id": new_id("item")}}
    yield {"type": "response.completed", "response": response | {"usage": usage}}


def gemini_reply(script, request):
    made = sum("functionCall" in part for turn in request["contents"] for part in turn["parts"])
    call = next_call(script, request, made) if request.get("tools") else None
    part = {"functionCall": {"name": call["name"], "args": call["input"]}} if call else {"text": "done"}
    return {"candidates": [{"content": {"role": "model", "parts": [part]}, "finishReason": "STOP"}]}


class Model(BaseHTTPRequestHandler):
    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        script = self.server.script
        if "count" in self.path.lower():
            return self.answer("application/json", json.dumps({"input_tokens": 1, "totalTokens": 1}))
        with self.server.lock, self.server.requests.open("a") as requests:
            print(json.dumps(request | {"headers": dict(self.headers)}), file=requests)
        if ":generateContent" in self.path:
            return self.answer("application/json", json.dumps(gemini_reply(script, request)))
        if ":streamGenerateContent" in self.path:
            return self.answer("text/event-stream", f"data: {json.dumps(gemini_reply(script, request))}\n\n")
        events = (anthropic_events if "/messages" in self.path else openai_events)(script, request)
        lines = [f"event: {event['type']}\ndata: {json.dumps(event)}\n\n" for event in events]
        return self.answer("text/event-stream", "".join(lines))

    def answer(self, content_type, text):
        self.send_response(200)
        self.send_header("Content-Type", content_type)
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *arguments):
        pass


def bring_loopback_up():
    set_interface_flags, up = 0x8914, 0x1
    with socket.socket() as control:
        fcntl.ioctl(control, set_interface_flags, struct.pack("16sH22x", b"lo", up))


def has_a_route_out():
    return len(Path("/proc/net/route").read_text().splitlines()) > 1


def main(script, requests, *command):
    if has_a_route_out():
        sys.exit("Run this inside `unshare --net`: the clients try to reach their vendors.")
    bring_loopback_up()
    server = ThreadingHTTPServer(("127.0.0.1", PORT), Model)
    server.script, server.requests, server.lock = (
        json.loads(Path(script).read_text()),
        Path(requests),
        threading.Lock(),
    )
    threading.Thread(target=server.serve_forever, daemon=True).start()
    sys.exit(subprocess.call(command))


if __name__ == "__main__":
    main(*sys.argv[1:])
