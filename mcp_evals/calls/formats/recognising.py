"""Tells from a request's path and body whether it calls a model, and in which format."""

import re
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import unquote

from mcp_evals.calls.formats.anthropic import Messages
from mcp_evals.calls.formats.base import WireFormat
from mcp_evals.calls.formats.bedrock import Converse
from mcp_evals.calls.formats.gemini import GenerateContent
from mcp_evals.calls.formats.ollama import Ollama
from mcp_evals.calls.formats.openai_chat import ChatCompletions, Embeddings
from mcp_evals.calls.formats.openai_responses import Responses
from mcp_evals.calls.messages import Body

CHAT, EMBEDDINGS = ChatCompletions(), Embeddings()
# A group in the pattern is the model's name.
_PATHS: list[tuple[re.Pattern[str], WireFormat]] = [
    (re.compile(pattern + "/?$"), wire)
    for pattern, wire in (
        (r"/completions", CHAT),
        (r"/responses(?:/compact)?", Responses()),
        (r"/embeddings", EMBEDDINGS),
        (r"/messages", Messages()),
        (r"/models/([^/]+):(?:streamR|r)awPredict", Messages()),
        (r"/model/(.+)/invoke(?:-with-response-stream)?", Messages()),
        (r"/([^/]+):(?:streamG|g)enerateContent", GenerateContent()),
        (r"/model/(.+)/converse(?:-stream)?", Converse()),
        (r"/api/(?:chat|generate)", Ollama()),
        (r"/api/embed", Ollama("embeddings")),
    )
]


class Route(NamedTuple):
    """The format that a path suggests, and the model if the path names one."""

    wire: WireFormat
    model: str | None

    def model_of(self, request: Body) -> str | None:
        named = request.get("model")
        return self.model or (named if isinstance(named, str) else None)


@lru_cache(maxsize=256)
def route_of(path: str) -> Route | None:
    """None for a path that no known API has. `wire.fits` then checks the body."""
    path = unquote(path)
    for pattern, wire in _PATHS:
        if found := pattern.search(path):
            return Route(wire, found[1] if found.lastindex else None)
    return None
