"""A chat API on loopback, so that the example needs no key. It replies with the likeliest sentence."""

import json
import re
import threading
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


def reply_to(system: str, question: str) -> str:
    asked = set(re.findall(r"[a-z]{4,}", question.lower()))
    sentences = re.split(r"(?<=\.)\s+", system.partition("\n\n")[2])
    shared = {sentence: sum(word in sentence.lower() for word in asked) for sentence in sentences}
    best = max(shared, key=lambda sentence: shared[sentence])
    return best if shared[best] else "I do not know."


class Handler(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        request = json.loads(self.rfile.read(int(self.headers["content-length"])))
        system, question = (message["content"] for message in request["messages"])
        text = reply_to(system, question)
        choice = {"message": {"role": "assistant", "content": text}, "finish_reason": "stop"}
        usage = {"prompt_tokens": len(f"{system} {question}".split()), "completion_tokens": len(text.split())}
        self.send_response(200)
        self.send_header("content-type", "application/json")
        self.end_headers()
        self.wfile.write(
            json.dumps({"model": request["model"], "choices": [choice], "usage": usage}).encode()
        )

    def log_message(self, *_: object) -> None:
        """Requests are not logged."""


@cache
def start_model() -> str:
    """Its base URL."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return f"http://127.0.0.1:{server.server_port}/v1"
