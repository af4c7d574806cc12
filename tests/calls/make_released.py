"""Writes released.json. Run it with the interpreter of release 3fefb12: it names that release's modules.

Run it from a scratch folder, since its span is written to a history there.
"""

import base64
import json
import pickle
from importlib import import_module
from pathlib import Path


def released(name):
    module, _, attribute = name.rpartition(".")
    return getattr(import_module(f"mcp_evals.{module}"), attribute)


BODY = {
    "id": "chat-1",
    "usage": {"prompt_tokens": 9, "completion_tokens": 4, "prompt_tokens_details": {"cached_tokens": 2}},
    "choices": [
        {
            "finish_reason": "tool_calls",
            "message": {
                "content": "Looking.",
                "reasoning": "Rain is likely.",
                "tool_calls": [
                    {
                        "id": "call-1",
                        "function": {"name": "weather", "arguments": '{"city": "Oslo"}'},
                        "thought_signature": "signed",
                    }
                ],
            },
        }
    ],
}

reply = released("llm.replies.read_reply")(BODY, None)
message = released("llm.calls._message")(reply)
asked = {"content": "", "tool_calls": [{"id": "call-1", "name": "weather", "arguments": {"city": "Oslo"}}]}
model_span = {"id": "1", "name": "chat", "kind": "model", "started_at": 1.0, "duration_s": 0.5}
trace = released("core.task_trace.TaskTrace")([model_span | {"output": asked}])
conversation = released("tasks.conversation_output.Conversation").from_stored(
    {
        "messages": [{"role": "user", "content": "Hi"}, {"role": "assistant", "content": "Hello"}],
        "final_text": "Hello",
        "tool_calls": [{"name": "weather", "arguments": {}, "result": None, "is_error": False, "turn": 1}],
        "turns": 1,
        "ended_by": "script",
    }
)
outputs = {
    "message": message,
    "tool_calls": message.tool_calls,
    "usage": {"used": reply.usage},
    "traced": [trace.tool_calls[0], trace.model_calls[0], trace.spans[0]],
    "conversation": conversation,
}
with released("tracing.spans.span")("answer") as span:
    span.set_output("Hello")
others = {
    "span": span,
    "reply": reply,
    "trace": trace,
    "logged_call": released("transcripts.thread.ToolCall").of("1", "Bash", {"command": "ls"}, "ls", ""),
    "online_score": released("tracing.online.OnlineScore")(1.0, True, None, None),
}


def stored(output):
    record = type("Record", (), {})()
    released("engine.worker.trials.stored_outputs.keep_output")(record, output)
    return vars(record)


kept = {
    "body": BODY,
    "cached_reply": reply.to_json(),
    "stored_outputs": {name: stored(output) for name, output in outputs.items()},
    "pickles": {
        name: base64.b64encode(pickle.dumps(one)).decode() for name, one in (outputs | others).items()
    },
}
Path(__file__).with_name("released.json").write_text(json.dumps(kept, indent=1) + "\n")
