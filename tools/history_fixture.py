"""Writes the test fixture of the current history format: a small history, and what commands say of it.

python tools/history_fixture.py
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from mcp_evals.store.schema import FORMAT_VERSION

FIXTURE = Path(__file__).resolve().parents[1] / f"tests/store/fixtures/format-{FORMAT_VERSION}"
EVAL = """
import mcp_evals, pydantic
from mcp_evals import Case, Eval, fact, scorers

class Knobs(pydantic.BaseModel):
    loud: bool = False

knobs = mcp_evals.flags("knobs", Knobs)

def task(text):
    print("seen"), fact("letters", len(text)), mcp_evals.prompt("greet", "Hi")
    mcp_evals.record_usage(model="small", input_tokens=10, output_tokens=2, cost_usd=0.001)
    return text.upper() if knobs.loud else text[0] + text[1:]

cases = [Case("é", "É", {"purpose": "boundary"}), Case("a", "a", id="named"), Case("", None), Case("b")]
enrich = [mcp_evals.enricher(lambda output: {"size": len(output)}, name="shape")]
Eval("shout", data=cases, task=task, scorers=[scorers.exact_match()], trials=2, enrich=enrich, step="s")
"""
APPLICATION = """
import mcp_evals
mcp_evals.init(code_location=False)
with mcp_evals.span("answer", input="q", session_id="s", tags={"plan": "pro"}) as span:
    mcp_evals.prompt("greet", "Hi"), mcp_evals.signal("resolved", True)
    mcp_evals.online_eval("support", output="a", scorers=[{"brief": 0.5}], wait=True)
mcp_evals.feedback(span, thumbs="down", expected="b")
"""
WRITING = (
    "run --tag first",
    "run --sweep knobs.loud=false,true",
    "feedback --case named --score 1",
    "feedback --run first --file labels.csv --random-sample",
    "prompts add greet --content Hello",
    "prompts promote greet 2",
    "export first -o export.json",
)
# Side-by-side judging needs a model, and a person's choice has no command.
JUDGING = """
import http.server, json, os, threading
from mcp_evals.core.options import RunOptions
from mcp_evals.core.current_settings import current_settings
from mcp_evals.engine.handshake import Stop
from mcp_evals.operations.judging.pair_review import PairQueue
from mcp_evals.operations.judging.prefer import Judging, PreferRequest
from mcp_evals.operations.judging.review import ReviewAnswer

class Judge(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response(200), self.send_header("Content-Type", "application/json"), self.end_headers()
        self.wfile.write(json.dumps({"choices": [{"message": {"content": "tie"}}]}).encode())

server = http.server.HTTPServer(("127.0.0.1", 0), Judge)
threading.Thread(target=server.serve_forever, daemon=True).start()
os.environ |= {"OPENAI_BASE_URL": f"http://127.0.0.1:{server.server_port}", "OPENAI_API_KEY": "none"}
request = PreferRequest("first", "latest", "Loud.", RunOptions(judge_model="openai/small"))
Judging(current_settings(), request).carry_out(Stop())
queue = PairQueue(current_settings(), "first", "latest", "Loud.")
queue.answer(ReviewAnswer(queue.review().next.id, "left"))
"""
READING = ("history", "results first", "compare export.json latest", "traces", "prompts", "feedback")


def main() -> None:
    if FIXTURE.exists():
        sys.exit(f"{FIXTURE} exists, and the fixture of a released format must not change.")
    # A run names its interpreter from the home folder, so the fixture holds no path of this machine.
    os.environ["HOME"] = str(Path(sys.prefix).parent)
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)

        def python(*words: str) -> str:
            return subprocess.run(
                [sys.executable, *words], cwd=root, stdout=subprocess.PIPE, text=True
            ).stdout

        (root / "mcp-evals.toml").touch()
        (root / "shout_eval.py").write_text(EVAL, encoding="utf-8")
        (root / "labels.csv").write_text("case,score\nnamed,1\n")
        python("-c", APPLICATION)
        for command in WRITING:
            python("-m", "mcp_evals", *command.split())
        python("-c", JUDGING)
        (root / "shout_eval.py").write_text(EVAL.replace("upper", "title"), encoding="utf-8")
        python("-m", "mcp_evals", "restore", "first")
        answers = {line: json.loads(python("-m", "mcp_evals", *line.split(), "--json")) for line in READING}
        FIXTURE.mkdir(parents=True)
        (FIXTURE / "answers.json").write_text(json.dumps(answers) + "\n")
        for name in ("export.json", "mcp-evals-prompts.json"):
            (FIXTURE / name).write_bytes((root / name).read_bytes())
        (FIXTURE / "history.db").write_bytes((root / ".mcp-evals/history.db").read_bytes())


if __name__ == "__main__":
    main()
