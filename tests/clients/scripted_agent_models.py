"""Runs a command beside the scripted server, which plays a coding agent's model.

    unshare --net python scripted_agent_models.py SCRIPT.json REQUESTS.jsonl COMMAND...

The script lists tool calls as {"name", "input"}. A request is answered with the first call that its conversation has
not made yet, and then with "done", so conversations can run side by side. A call with "when" is made only if the
request holds that text. A step with "refuse" answers with that text as an error of its "status", from then on. It
refuses to start where any network but loopback exists.
"""

import fcntl
import json
import socket
import struct
import subprocess
import sys
import uuid
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from tests.support.scripted import Raw, Say, Scripted

# The network namespace is this command's own, so the port is always free.
PORT = 8642


def calls_made(request):
    if "input" in request:
        return sum(item.get("type") in ("function_call", "custom_tool_call") for item in request["input"])
    if "contents" in request:
        return sum("functionCall" in part for turn in request["contents"] for part in turn["parts"])
    contents = [turn["content"] for turn in request["messages"] if isinstance(turn["content"], list)]
    return sum(block["type"] == "tool_use" for content in contents for block in content)


def next_reply(script, request):
    say = partial(Say, output_tokens=50, id=uuid.uuid4().hex[:20])
    # Codex may name its tools inside the input. The others also make requests with none, as for a title.
    if not (request.get("tools") or "input" in request):
        return say("done")
    applying = [call for call in script if call.get("when", "") in json.dumps(request)]
    left = applying[calls_made(request) :]
    if left and "refuse" in left[0]:
        error = {"type": "invalid_request_error", "code": left[0].get("code"), "message": left[0]["refuse"]}
        return Raw({"type": "error", "error": error}, left[0].get("status", 400))
    return say(tools=[(left[0]["name"], left[0]["input"])]) if left else say("done")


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
    with Scripted(PORT) as server:
        server.say(partial(next_reply, json.loads(Path(script).read_text())))
        code = subprocess.call(command)
    with Path(requests).open("w") as log:
        for path, headers, body in zip(server.paths, server.headers, server.requests, strict=True):
            if "count" not in path.lower():
                print(json.dumps(body | {"headers": headers}), file=log)
    sys.exit(code)


if __name__ == "__main__":
    main(*sys.argv[1:])
