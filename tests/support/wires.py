"""A reply in the wire format of OpenAI, Anthropic, Gemini or Bedrock, both whole and as a stream's events."""

import json
import struct
import zlib
from typing import NamedTuple

INPUT_TOKENS, OUTPUT_TOKENS = 1000, 100
TOKENS = INPUT_TOKENS + OUTPUT_TOKENS


class Reply(NamedTuple):
    id: str
    text: str | None
    # Ids, names and arguments.
    calls: list
    cut_off: bool
    output_tokens: int
    # Embeddings, by their text.
    vectors: dict

    def ending(self, done, calls_tools, cut_off):
        """Which of a provider's words says why the reply ended."""
        return cut_off if self.cut_off else calls_tools if self.calls else done

    def usage(self, input, output, total=None):
        """Under a provider's names."""
        counts = {input: INPUT_TOKENS, output: self.output_tokens}
        return counts | ({total: sum(counts.values())} if total else {})


def wire_at(path):
    """The function of a request's body and a Reply that this path answers with, if it is a model's."""
    route = path.partition("?")[0].lower()
    return next((wire for ending, wire in _WIRES.items() if route.endswith(ending)), None)


def _halves(text):
    return [] if text is None else [text[: len(text) // 2], text[len(text) // 2 :]]


def _sse(events, named=False):
    return [
        ((f"event: {e['type']}\n" if named else "") + f"data: {json.dumps(e)}\n\n").encode() for e in events
    ]


def _chat(body, reply):
    head = {"id": f"chatcmpl-{reply.id}", "created": 1, "model": body["model"]}
    usage = reply.usage("prompt_tokens", "completion_tokens", "total_tokens")
    asked = [
        {"id": id, "type": "function", "function": {"name": name, "arguments": json.dumps(arguments)}}
        for id, name, arguments in reply.calls
    ]
    reason = reply.ending("stop", "tool_calls", "length")
    message = {"role": "assistant", "content": reply.text} | ({"tool_calls": asked} if asked else {})
    choice = {"index": 0, "message": message, "finish_reason": reason}
    deltas = [{"role": "assistant", "content": piece} for piece in _halves(reply.text)]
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


def _embeddings(body, reply):
    texts = body["input"] if isinstance(body["input"], list) else [body["input"]]
    data = [
        {"object": "embedding", "index": index, "embedding": reply.vectors.get(text, [1, 0])}
        for index, text in enumerate(texts)
    ]
    usage = {"prompt_tokens": TOKENS, "total_tokens": TOKENS}
    return {"object": "list", "data": data, "model": body["model"], "usage": usage}, []


def _responses_call(id, name, given):
    """Text in place of arguments makes a free-form call, and what precedes a dot is the tool's namespace."""
    item = {"id": f"fc_{id}", "call_id": id}
    if isinstance(given, str):
        return item | {"type": "custom_tool_call", "name": name, "input": given}
    namespace, _, name = name.rpartition(".")
    item |= {"type": "function_call", "name": name, "arguments": json.dumps(given)}
    return item | ({"namespace": namespace} if namespace else {})


def _responses(body, reply):
    begun = {
        "id": f"resp_{reply.id}",
        "object": "response",
        "created_at": 1,
        "model": body.get("model", "gpt-4o-mini"),
    }
    begun |= {
        "status": "in_progress",
        "output": [],
        "tools": [],
        "tool_choice": "auto",
        "parallel_tool_calls": True,
    }
    events, output = [{"type": "response.created", "response": begun}], []
    if reply.text is not None:
        part = {"type": "output_text", "text": reply.text, "annotations": []}
        message = {"type": "message", "id": f"msg_{reply.id}", "role": "assistant", "status": "completed"}
        output.append(message | {"content": [part]})
        at = {"item_id": message["id"], "output_index": 0, "content_index": 0}
        events += [
            {"type": "response.output_item.added", "output_index": 0, "item": message | {"content": []}},
            {"type": "response.content_part.added", **at, "part": part | {"text": ""}},
            *(
                {"type": "response.output_text.delta", **at, "delta": piece, "logprobs": []}
                for piece in _halves(reply.text)
            ),
            {"type": "response.output_item.done", "output_index": 0, "item": output[0]},
        ]
    for call in reply.calls:
        item = _responses_call(*call)
        events += [
            {"type": f"response.output_item.{step}", "output_index": len(output), "item": item}
            for step in ("added", "done")
        ]
        output.append(item)
    usage = reply.usage("input_tokens", "output_tokens", "total_tokens")
    usage |= {"input_tokens_details": {"cached_tokens": 0}, "output_tokens_details": {"reasoning_tokens": 0}}
    status = reply.ending("completed", "completed", "incomplete")
    whole = begun | {"status": status, "output": output, "usage": usage}
    whole |= {"incomplete_details": {"reason": "max_output_tokens"}} if reply.cut_off else {}
    events.append({"type": f"response.{status}", "response": whole})
    return whole, _sse([event | {"sequence_number": n} for n, event in enumerate(events)], named=True)


def _anthropic(body, reply):
    asked = [{"type": "tool_use", "id": id, "name": name, "input": given} for id, name, given in reply.calls]
    begun = {
        "id": f"msg_{reply.id}",
        "type": "message",
        "role": "assistant",
        "model": body["model"],
        "content": [],
    }
    ending = {"stop_reason": reply.ending("end_turn", "tool_use", "max_tokens")}
    said = [] if reply.text is None else [{"type": "text", "text": reply.text}]
    blocks = [
        (block | {"text": ""}, [{"type": "text_delta", "text": piece} for piece in _halves(reply.text)])
        for block in said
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
        {"type": "message_delta", "delta": ending, "usage": {"output_tokens": reply.output_tokens}},
        {"type": "message_stop"},
    ]
    usage = reply.usage("input_tokens", "output_tokens")
    whole = begun | ending | {"content": [*said, *asked], "usage": usage}
    return whole, _sse(events, named=True)


def _gemini(body, reply):
    def candidates(parts, output_tokens, **ending):
        usage = {"promptTokenCount": INPUT_TOKENS, "candidatesTokenCount": output_tokens}
        usage["totalTokenCount"] = INPUT_TOKENS + output_tokens
        candidate = {"content": {"role": "model", "parts": parts}, **ending}
        return {"candidates": [candidate], "usageMetadata": usage, "modelVersion": "gemini-2.5-flash"}

    asked = [{"functionCall": {"name": name, "args": given}} for _, name, given in reply.calls]
    ending = {"finishReason": reply.ending("STOP", "STOP", "MAX_TOKENS")}
    events = [candidates([{"text": piece}], 1) for piece in _halves(reply.text)]
    events.append(candidates(asked or [{"text": ""}], reply.output_tokens, **ending))
    return candidates([*_text_parts(reply), *asked], reply.output_tokens, **ending), _sse(events)


def _text_parts(reply):
    return [] if reply.text is None else [{"text": reply.text}]


def _token_count(body, reply):
    return {"input_tokens": 1, "totalTokens": 1}, []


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


def _bedrock(body, reply):
    usage = reply.usage("inputTokens", "outputTokens", "totalTokens")
    figures = {"usage": usage, "metrics": {"latencyMs": 1}}
    ending = {"stopReason": reply.ending("end_turn", "tool_use", "max_tokens")}
    events = [("messageStart", {"role": "assistant"})]
    events += [
        ("contentBlockDelta", {"contentBlockIndex": 0, "delta": {"text": one}}) for one in _halves(reply.text)
    ]
    for index, (id, name, given) in enumerate(reply.calls, 1):
        at = {"contentBlockIndex": index}
        events.append(("contentBlockStart", at | {"start": {"toolUse": {"toolUseId": id, "name": name}}}))
        events += [
            ("contentBlockDelta", at | {"delta": {"toolUse": {"input": one}}})
            for one in _halves(json.dumps(given))
        ]
    events += [("messageStop", ending), ("metadata", figures)]
    asked = [{"toolUse": {"toolUseId": id, "name": name, "input": given}} for id, name, given in reply.calls]
    whole = (
        {"output": {"message": {"role": "assistant", "content": [*_text_parts(reply), *asked]}}}
        | ending
        | figures
    )
    return whole, [_aws_frame(*event) for event in events]


_WIRES = {
    "/chat/completions": _chat,
    "/embeddings": _embeddings,
    "/responses": _responses,
    "/messages": _anthropic,
    "generatecontent": _gemini,
    "/count_tokens": _token_count,
    ":counttokens": _token_count,
    "/converse": _bedrock,
    "/converse-stream": _bedrock,
}
