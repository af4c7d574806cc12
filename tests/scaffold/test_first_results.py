"""What `scaffold` writes for real applications runs with no edit, and passes where the application is right."""

import json
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from PIL import Image

from mcp_evals import EvalsError
from mcp_evals.operations.authoring.scaffold import scaffold
from mcp_evals.project.settings import Settings
from tests.scaffold.test_scaffold import passes_ruff

APP = """
    from dataclasses import dataclass
    from pathlib import Path
    from typing import Literal

    from PIL import Image
    from pydantic import BaseModel

    @dataclass
    class Doc:
        doc_id: str
        text: str

    class Answer(BaseModel):
        answer: str
        sources: list[Doc]

    class Prediction(BaseModel):
        team: Literal["refund", "billing"]
        confidence: float

    class Vague(BaseModel):
        first: str
        second: str

    def answer(question: str) -> Answer:
        return Answer(answer="It takes 5 days.", sources=[Doc("d1", "never")])

    def loose(question):
        return {"response": f"5 days, {question}", "docs": ["d1"]}

    def pair(question: str) -> tuple[str, list[str]]:
        return "5 days", ["d1"]

    def predict(text: str) -> Prediction:
        return Prediction(team="refund" if "back" in text else "billing", confidence=0.5)

    def vague(text: str) -> Vague:
        return Vague(first=text, second=text)

    def add(numbers: list[int]) -> int:
        return sum(numbers)

    def colour(scan: Path) -> Literal["red", "blue"]:
        return colour_of(Image.open(scan.absolute()))

    def colour_of(image: Image.Image) -> str:
        return "red" if image.getpixel((0, 0))[0] else "blue"

    def is_png(content: bytes, hint: str) -> bool:
        return content.startswith(b"\\x89PNG")

    def size(path: str) -> dict:
        assert type(path) is str
        return {"width": Image.open(path).width}

    def shout(text: str) -> str:
        return text.upper()

    def respond(message: str, history: list) -> str:
        return f"turn {len(history) // 2 + 1}"

    class Rag:
        async def __aenter__(self):
            self.open = True
            return self

        async def __aexit__(self, *_): ...

        async def ask(self, question: str) -> Answer:
            assert self.open
            return answer(question)

    class Agent:
        def __init__(self):
            self.heard = []

        def send(self, message: str) -> str:
            self.heard.append(message)
            return f"I heard {len(self.heard)} things"

        def close(self): ...

    shared = Agent()
"""
SERVER = """
    from pydantic import BaseModel

    class Question(BaseModel):
        q: str
        tone: str = "plain"

    class Reply(BaseModel):
        answer: str
        model: str

    @router.post("/ask", response_model=Reply)
    def ask(question: Question, user=Depends(sign_in)): ...
"""
QUESTIONS = "question,answer,relevant_ids\nHow long?,5 days,\"['d1']\"\nWhen?,5 days,d1"
TURNS = [{"turns": ["a", "b"], "expected": "2"}, {"turns": ["a"] * 12, "expected": "12"}]
# By the eval's name: what is evaluated, its data, and what the file must hold.
JOBS = {
    "text_answers": ("answer", "question,answer\nHow long?,5 days\nWhen?,5 DAYS", 'on="answer"'),
    "rag": ("Rag", QUESTIONS, 'recall_at_k(5, key="doc_id", on="sources")'),
    "loose": ("loose", QUESTIONS, 'expected={"response": "answer", "docs": "relevant_ids"}'),
    "pair": ("pair", QUESTIONS, 'on="[1]"'),
    "predict": (
        "predict",
        "Ticket ID,Text,target\nT1,money back,refund\nT2,vat,billing\nTotal,,2",
        'id="Ticket ID"',
    ),
    "same_ids": ("shout", "id,text,expected\n1,a,A\n1,b,B", "The column id repeats"),
    "lists": ("add", 'numbers,expected\n"[1, 2]",3\n[4],4', "loads(given)"),
    "subfolders": ("colour", "by_colour", 'metrics.f1(average="macro")'),
    "images": ("colour_of", "by_colour", "Image.open(given)"),
    "beside": ("size", "answered", 'expected=".json"'),
    "listed": ("colour", "listed", 'files=["photo"]'),
    "content": ("is_png", "upload,hint,expected\nlisted/0.png,a,true\nlisted/1.png,b,true", ".read_bytes()"),
    "agent": ("Agent.send", TURNS, "max_turns=12"),
    "history": ("respond", "turns,expected\n\"['a', 'b']\",turn 2\n['a'],turn 1", "history=history"),
    "state": ("Agent", [{"input": [word], "expected": {"heard": [word]}} for word in "ab"], "final_state"),
    "instance": ("shared.send", "message,expected\na,heard\nb,things", "task=shared.send"),
}


@pytest.fixture
def write(project):
    project.write("shop/app.py", APP)
    for number, colour in enumerate(("red", "blue")):
        for name in (f"by_colour/{colour}/a.png", f"answered/{colour}.png", f"listed/{number}.png"):
            (project.root / name).parent.mkdir(parents=True, exist_ok=True)
            Image.new("RGB", (3, 3), colour).save(project.root / name)
        project.write(f"answered/{colour}.json", '{"width": 3}')
    project.write("listed/labels.csv", "photo,label\n0.png,red\n1.png,blue")

    def writing(name, function, data="", **arguments):
        if isinstance(data, list):
            data = project.write(f"{name}.jsonl", "\n".join(map(json.dumps, data))).name
        elif "\n" in data:
            data = project.write(f"{name}.csv", data).name
        function = f"shop.app:{function}" if function.replace(".", "").isidentifier() else function
        arguments.setdefault("path", f"evals/{name}_eval.py")
        return scaffold(Settings(root=project.root), function=function, data=data, **arguments)

    return writing


@pytest.fixture
def endpoint():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            asked = json.loads(self.rfile.read(int(self.headers["content-length"])))
            self.send_response(200)
            self.send_header("content-type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps({"answer": asked["q"].upper(), "model": "m"}).encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.anyio
async def test_what_is_written_runs_and_passes(project, write, endpoint):
    project.write("shop/server.py", SERVER)
    project.write("shout.py", "print(input().upper())")
    words = "text,expected\nab,AB\ncd,CD"
    made = []
    for name, (function, data, held) in JOBS.items():
        made.append(write(name, function, data))
        assert held in made[-1].source, made[-1].source
    made += [
        write("route", f"{endpoint}/v1/ask", words),
        write("described", f"{endpoint}/other", words, body='{"q": "{{input}}"}', output="answer"),
        write(
            "two_columns",
            f"{endpoint}/other",
            "First Name,Last Name,expected\na,b,A B\nc,d,C D",
            body='{"q": "{{input.first_name}} {{input.last_name}}"}',
            output="answer",
        ),
        write("program", f"{sys.executable} shout.py", words),
    ]
    assert all("replay=True" in one.source and not one.to_fill_in for one in made)
    passes_ruff(project, *(one.path for one in made))
    async with project.server() as tools:
        for one in made:
            (run,) = (await tools.json("run", target=one.path))["runs"]
            assert run["cases"]["passed"] == run["cases"]["total"] == 2, (one.path, run["groups"])


def test_what_cannot_be_guessed_is_a_todo_that_says_what_to_decide(project, write):
    made = write("vague", "vague", "text,expected\na,a\nb,b")
    assert "one of first, second" in made.to_fill_in[0]
    assert "File(TODO)" in write("blank", "colour").source
    assert [run["cases"]["total"] - run["cases"]["skipped"] for run in project.json("run")["runs"]] == [0, 0]


def test_questions_with_no_answers_get_no_scorers_and_a_pointer_to_prefer(project):
    project.write("app.py", "def reply(question: str) -> str: return question")
    project.write("asked.csv", "question\nWhy?\nHow?")
    assert "mcp-evals prefer" in project.text("scaffold", "app:reply", "--data", "asked.csv")
    assert "scorers=" not in (project.root / "reply_eval.py").read_text()
    assert (project.run()["status"], project.cases()["Why?"]["trials"][0]["output"]) == ("completed", "Why?")


def test_an_eval_never_takes_the_name_of_another(write):
    assert [write("a", "shout").eval, write("b", "http://127.0.0.1/shout", path="").eval] == [
        "shout",
        "shout_2",
    ]


@pytest.mark.parametrize(("cases", "holds_out"), [(199, False), (200, True)])
def test_cases_are_held_out_from_200(write, cases, holds_out):
    rows = [{"text": f"w{number}", "expected": f"W{number}"} for number in range(cases)]
    assert ("holdout=0.25" in write("many", "shout", rows).source) == holds_out


@pytest.mark.parametrize("folder", ["packages/api/src/api", "services/api/api"])
def test_a_function_is_found_in_a_monorepo(project, folder):
    project.write("/".join(folder.split("/")[:2]) + "/pyproject.toml", "")
    project.write(f"{folder}/__init__.py", "")
    project.write(f"{folder}/labels.py", "from typing import Literal\nTeam = Literal['a']")
    project.write(f"{folder}/triage.py", "from api.labels import Team\ndef team(text) -> Team: return 'a'")
    project.write("cases.csv", "text,label\nx,a")
    made = scaffold(Settings(root=project.root), function="api.triage:team", data="cases.csv")
    assert (made.path, made.kind) == (f"{folder}/team_eval.py", "classification")
    assert project.run()["cases"]["passed"] == 1


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        ("http://127.0.0.1/ask?api_key=abc", {}, "holds a key"),
        ("http://127.0.0.1/ask", {"body": "{q: input}"}, "body is JSON"),
        ("cat a | sort", {}, "no shell"),
        ("shout", {"output": "answer"}, "output for a URL"),
        ("is_png", {"data": "by_colour"}, "takes content, hint"),
        ("add", {"kind": "conversation"}, "one message as text"),
    ],
)
def test_a_refusal_names_its_remedy(write, function, arguments, message):
    with pytest.raises(EvalsError, match=message):
        write("refused", function, **arguments)
