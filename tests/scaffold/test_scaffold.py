import re
import subprocess
import sys

import pytest

SOURCE = '''
    import enum
    from collections.abc import AsyncIterator, Iterator
    from dataclasses import dataclass
    from typing import Literal, TypedDict

    from pydantic import BaseModel

    open("imported", "w").close()

    class Team(enum.Enum):
        REFUND = "refund"
        BILLING = "billing"

    class Order(BaseModel):
        number: str
        urgent: bool

    class Address(TypedDict):
        city: str

    @dataclass
    class Hit:
        title: str
        doc_id: str

    def total(amount: int) -> int:
        return amount * 2

    def classify(text: str, *, strict: bool = True) -> Literal["refund", "billing"]:
        """Picks the "team"."""
        return "refund" if "back" in text else "billing"

    async def route(*, subject: str, body: str) -> Team:
        return Team.REFUND if "back" in subject + body else Team.BILLING

    def tags(text: str) -> list[Literal["refund", "billing"]]:
        return ["refund" if "back" in text else "billing"]

    def search(query: str, k: int = 5) -> list[Hit]:
        return [Hit("Returns", "d1")]

    def extract(text: str) -> Order:
        return Order(number=text, urgent=False)

    def locate(order: Order) -> Address:
        return {"city": order.number}

    def pick_tools(request: str) -> list[dict]:
        return [{"name": "cancel", "arguments": {"id": request, "why": "asked"}}]

    def stream(question: str) -> Iterator[str]:
        yield from ("Hello ", question)

    class Bot:
        def __init__(self, greeting="Hello"):
            self.greeting = greeting

        def reply(self, question: str, /) -> str:
            return f"{self.greeting} {question}"

        async def talk(self, question: str, name: str) -> AsyncIterator[str]:
            yield self.greeting
            yield name

        @staticmethod
        def shout(text: str) -> str:
            return text.upper()
'''

# For each function: its kind, what replaces the TODOs of a case, and an input for each label.
FUNCTIONS = {
    "total": ("minimal", ["2", "4"], {}),
    "classify": (
        "classification",
        ['"money back"', '"refund"'],
        {"refund": ['"back"'], "billing": ['"vat"']},
    ),
    "route": (
        "classification",
        ['"a"', '"back"', '"refund"'],
        {"refund": ['"back"'] * 2, "billing": ['"vat"'] * 2},
    ),
    "tags": ("classification", ['"back"', '["refund"]'], {"refund": ['"back"'], "billing": ['"vat"']}),
    "search": ("retrieval", ['"return"', '"d1"'], {}),
    "extract": ("structured", ['"A1"', '"A1"', "False"], {}),
    "locate": ("structured", ['"Oslo"', "True", '"Oslo"'], {}),
    "pick_tools": ("tool-use", ['"7"', '"cancel"', '{"id": "7"}'], {}),
    "stream": ("streaming", ['"Ada"', '"hello ada"'], {}),
    "Bot.reply": ("text", ['"Ada"', '"hello"'], {}),
    "Bot.talk": ("streaming", ['"hi"', '"Ada"', '"HelloAda"'], {}),
    "Bot.shout": ("text", ['"hi"', '"HI"'], {}),
}


def passes_ruff(project, *files):
    for check in (["check", "--select", "E,F,W,I,B,UP,SIM,RET"], ["format", "--diff"]):
        done = subprocess.run(
            [sys.executable, "-m", "ruff", *check, "--no-cache", *files],
            cwd=project.root,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.anyio
# The layout only changes the imports, which these three make in every way.
@pytest.mark.parametrize(
    ("folder", "names"),
    [("shop", list(FUNCTIONS)), ("src/shop", ["route", "locate", "Bot.reply"])],
    ids=["flat", "src"],
)
async def test_each_kind_passes_ruff_is_skipped_until_filled_in_and_then_passes(project, folder, names):
    functions = {name: FUNCTIONS[name] for name in names}
    project.write(f"{folder}/__init__.py", "")
    project.write(f"{folder}/support.py", SOURCE)
    async with project.server() as tools:
        made = {name: await tools.json("scaffold", function=f"shop.support:{name}") for name in functions}
        assert not (project.root / "imported").exists()
        assert {name: one["kind"] for name, one in made.items()} == {
            name: row[0] for name, row in functions.items()
        }
        assert all(one["path"].startswith(f"{folder}/") for one in made.values())
        passes_ruff(project, *(one["path"] for one in made.values()))
    unfilled = project.json("run")["runs"]
    assert len(unfilled) == len(functions)
    assert all(run["cases"]["skipped"] == run["cases"]["total"] >= 4 for run in unfilled)
    for name, (_, values, labels) in functions.items():
        fillings = iter([*values * 4, *(value for given in labels.values() for value in given)])
        head, cases = made[name]["source"].split("data=[")
        project.write(
            made[name]["path"], head + "data=[" + re.sub("TODO", lambda _, left=fillings: next(left), cases)
        )
    for run in project.json("run")["runs"]:
        assert run["cases"]["passed"] == run["cases"]["total"], run["groups"]
        assert len(run["scorers"]) == 2


@pytest.mark.parametrize(
    ("function", "name", "rows"),
    [
        ("classify", "a.csv", "id,Ticket,Team\n1,money back,refund\n2,vat,billing"),
        ("route", "a.csv", "Body,Subject,label\nback,x,refund\nvat,y,billing"),
        ("total", "a.csv", "amount,answer\n2,4\n3,6"),
        ("extract", "a.csv", "text,number,urgent\nA1,A1,false\nB2,B2,false"),
        ("locate", "a.csv", "number,urgent,city\nOslo,true,Oslo\nRome,false,Rome"),
        (
            "locate",
            "a.jsonl",
            '{"input": {"number": "Oslo", "urgent": true}, "expected": {"city": "Oslo"}}\n' * 2,
        ),
        ("search", "a.jsonl", '{"query": "return", "relevant": ["d1"]}\n' * 2),
        ("search", "a.csv", "query,expected\nreturn,d1\nrefund,d1"),
        ("Bot.reply", "a.tsv", "question\tanswer\nAda\tada\nBo\tHello"),
    ],
)
def test_a_data_file_is_mapped_and_runs_with_no_edit(project, function, name, rows):
    project.write("shop/support.py", SOURCE)
    project.write(f"data/{name}", rows)
    made = project.here.json("scaffold", f"shop/support.py:{function}", "--data", f"data/{name}")
    passes_ruff(project, made["path"])
    run = project.run()
    assert (made["to_fill_in"], run["cases"]["passed"]) == ([], 2), run["groups"]


def test_flags_and_transcripts_are_kinds_too(project):
    project.write("shop/support.py", SOURCE)
    flags = project.json("scaffold", "flags", "shop.support:search")["path"]
    passes_ruff(
        project,
        flags,
        project.json("scaffold", "transcript")["path"],
        project.json("scaffold", "minimal")["path"],
    )
    project.write_eval(
        "import shop.search_flags\nEval('e', data=[Case(1, 1)], scorers=[scorers.exact_match()])"
    )
    assert "search.k = 5 (int)" in project.text("check", "main_eval.py")


def test_it_never_overwrites_and_points_to_what_exists(project):
    project.write("shop/support.py", SOURCE)
    project.write("data/tickets.csv", "text,team\na,refund\nb,billing")
    assert "data/tickets.csv (text, team)" in project.text("scaffold", "shop.support:classify")
    project.edit("shop/classify_eval.py", "A typical input.", "Mine.")
    assert "already exists and covers this function" in project.text(
        "scaffold", "shop.support:classify", code=2
    )
    assert "Mine." in (project.root / "shop/classify_eval.py").read_text()
    again = project.text("scaffold", "shop.support:classify", "--path", "evals/more_eval.py")
    assert "shop/classify_eval.py already covers this function" in again
    assert [run["eval"] for run in project.json("run")["runs"]] == ["more", "classify"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["shop.support:clasify"], "Did you mean classify?"),
        (["shop/nothing.py:classify"], "There is no shop/nothing.py"),
        (["shop/broken.py:f"], "shop/broken.py:1 is not valid Python"),
        (["--function", "classify"], "shop/support.py:classify"),
        (["--kind", "clasification"], "Did you mean classification?"),
        (["shop.support:classify", "--path", "../out_eval.py"], "outside the project"),
        (["shop.support:classify", "--data", "none.csv"], "Likely datasets: two.csv"),
        (["shop.support:classify", "--data", "two.csv"], "holds the right answer: a, b?"),
    ],
)
def test_a_refusal_names_its_remedy_and_writes_nothing(project, words, message):
    project.write("shop/support.py", SOURCE)
    project.write("shop/broken.py", "def f(:")
    project.write("two.csv", "text,a,b\nx,1,2\ny,3,4")
    assert message in project.here.text("scaffold", *words, code=2)
    assert not list(project.root.parent.rglob("*_eval.py"))
