"""Made-up logs of Claude Code and Codex."""

import json
from itertools import count

SESSION = "11111111-1111-4111-8111-111111111111"
_numbers = count(1)


def write_log(path, rows, **shared):
    path.parent.mkdir(parents=True, exist_ok=True)
    common = {"sessionId": SESSION, "cwd": "/home/dev/shop", "timestamp": "2026-12-01T10:00:00Z"} | shared
    path.write_text("".join(json.dumps(common | row) + "\n" for row in rows), encoding="utf-8")
    return path


def user(content, **more):
    return {
        "type": "user",
        "uuid": f"u{next(_numbers)}",
        "message": {"role": "user", "content": content},
        **more,
    }


def reply(block, id=None, output=10, model="claude-haiku-4-5", stop="end_turn", usage=(), **more):
    message = {
        "id": id or f"msg_{next(_numbers)}",
        "model": model,
        "stop_reason": stop,
        "content": [{"type": "text", "text": block} if isinstance(block, str) else block],
        "usage": {"input_tokens": 100, "output_tokens": output, **dict(usage)},
    }
    return {"type": "assistant", "uuid": f"a{next(_numbers)}", "message": message, **more}


def call(id, name, **input):
    return reply({"type": "tool_use", "id": id, "name": name, "input": input})


def result(id, text="ok", error=False, **more):
    return user([{"type": "tool_result", "tool_use_id": id, "content": text, "is_error": error}], **more)


def used(name, error=False, **input):
    id = f"toolu_{next(_numbers)}"
    return [call(id, name, **input), result(id, error=error)]


def spawn(id, prompt="Find the bug", name="Agent"):
    return call(id, name, subagent_type="Explore", description="Search", prompt=prompt)


def codex(stream, **payload):
    return {"type": stream, "payload": payload}


def codex_tokens(given, cached, output):
    total = {"input_tokens": given, "cached_input_tokens": cached, "output_tokens": output}
    return codex("event_msg", type="token_count", info={"total_token_usage": total})


def codex_turn(turn, prompt, answer):
    return [
        codex("turn_context", turn_id=turn, model="gpt-5-mini"),
        codex("response_item", type="message", role="user", content=[{"text": "<environment_context>"}]),
        codex("event_msg", type="user_message", message=prompt),
        codex("response_item", type="message", role="assistant", content=[{"text": answer}]),
        codex("event_msg", type="agent_message", message=answer),
    ]
