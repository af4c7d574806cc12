"""A project that uses enough features for the JSON replies to show their optional parts."""

import json
import subprocess
import sys
from pathlib import Path

EVALS = """
import mcp_evals, pydantic
from mcp_evals import Case, Dataset, Eval, Score, fact, metrics, scorers

class Knobs(pydantic.BaseModel):
    loud: bool = False

knobs = mcp_evals.flags("knobs", Knobs)

def shout(text):
    print("seen")
    fact("letters", len(text))
    with mcp_evals.span("step", input=text):
        mcp_evals.prompt("greet", "Hi")
        mcp_evals.record_usage(model="small", input_tokens=10, output_tokens=2, cost_usd=0.001)
    if text == "raises":
        raise ValueError("bad input")
    return text.upper() if knobs.loud else text

def short(output):
    return Score(len(output) < 3, reason="counted", metadata={"length": len(output)})

cases = [Case(text, text.upper(), {"purpose": "boundary"}, id=text) for text in "abcdefgh"]
cases += [Case("raises", "x", id="raises"), Case("wrong", "other", id="wrong")]
Eval("shout", data=cases, task=shout, scorers=[scorers.exact_match(), short], trials=2, tags=["quick"])
graded = [Case(f"{text}{n}", text.upper(), id=f"{text}{n}") for text in "aB" for n in range(20)]
measures = {"scorers": [scorers.exact_match()], "metrics": [metrics.f1(average="macro")]}
Eval("graded", data=graded, task=lambda text: shout(text[0]), holdout=0.25, **measures)
Eval("sessions", data=Dataset.from_transcripts("logs"), scorers=[scorers.ended_with_answer()])
"""

APPLICATION = """
import mcp_evals
mcp_evals.init()
with mcp_evals.span("answer", input="q", session_id="s", tags={"plan": "pro"}) as span:
    mcp_evals.prompt("greet", "Hi")
    mcp_evals.signal("resolved", True)
    mcp_evals.online_eval("support", output="a", scorers=[{"brief": 0.5}], wait=True)
    print(mcp_evals.current_trace())
mcp_evals.feedback(span, thumbs="down", expected="b")
"""

_CALL = {"type": "tool_use", "id": "call", "name": "Bash", "input": {"command": "ls"}}
_RESULT = {"type": "tool_result", "tool_use_id": "call", "content": "a.py"}
_LOG = [
    {"type": "user", "uuid": "1", "sessionId": "session", "message": {"content": "List the files"}},
    {"type": "assistant", "uuid": "2", "message": {"id": "m1", "model": "small", "content": [_CALL]}},
    {"type": "user", "uuid": "3", "message": {"content": [_RESULT]}},
    {"type": "assistant", "uuid": "4", "message": {"id": "m2", "model": "small", "content": "One file"}},
]


def lay_out(root: Path) -> str:
    """Write the project and run its application once. Returns the id of that trace."""
    (root / "pyproject.toml").touch()
    (root / "sample_eval.py").write_text(EVALS)
    (root / "shop.py").write_text("def is_urgent(text: str) -> bool:\n    return '!' in text\n")
    (root / "logs").mkdir()
    (root / "logs/session.jsonl").write_text("".join(json.dumps(row) + "\n" for row in _LOG))
    return subprocess.check_output([sys.executable, "-c", APPLICATION], cwd=root, text=True).strip()
