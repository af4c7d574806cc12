"""Frameworks' objects, Django, the layouts of projects, entry points and the probe."""

import json

import pytest

from mcp_evals import Case, Eval, EvalsError
from mcp_evals.operations.authoring.scaffold import scaffold
from mcp_evals.project.settings import Settings
from tests.scaffold.test_scaffold import passes_ruff
from tests.support import framework_projects
from tests.support.framework_projects import SAMPLES, check_first_result

CASES = "question,expected\na,A\nb,B"
SHOUT = "def shout(question: str) -> str: return question.upper()"


def write(project, function, files, **arguments):
    for name, text in {"cases.csv": CASES, **files}.items():
        project.write(name, text)
    return scaffold(Settings(root=project.root), function=function, **{"data": "cases.csv"} | arguments)


# tools/frameworks.py runs them all.
@pytest.mark.parametrize("name", ["langgraph-turns", "langgraph-key", "django-view"])
def test_a_real_framework_needs_no_edit(project, scripted, monkeypatch, name):
    monkeypatch.setenv("OPENAI_BASE_URL", scripted.url + "/v1")
    made, _ = check_first_result(SAMPLES[name], project.root, scripted, project.here.json)
    passes_ruff(project, made["path"])


@pytest.mark.parametrize(
    ("name", "held"),
    [
        ("langchain-chain", 'input=["style", "question"]'),
        ("agents-agent", 'return Shopper(user=case.metadata["user"])'),
        ("agents-tool", "task=ask,"),
        ("pydantic-ai-turns", "orders=Orders()"),
        ("pydantic-ai-typed", 'on="city"'),
        ("dspy-predict", 'input=["style", "question"]'),
        ("dspy-probe", "task=Geographer(),"),
        ("llama-index-chat", "task=tasks.conversation(chat),"),
        ("langgraph-state", "task=asyncio.run(build_graph()),"),
        ("django-class", 'tasks.django_view(Stream, field="q", send="form")'),
        ("django-rest", 'field="q", send="query"'),
    ],
)
def test_what_an_object_needs_is_read_from_its_source(project, name, held):
    sample = SAMPLES[name]
    rows = {"cases.jsonl": "\n".join(map(json.dumps, sample.rows))}
    assert held in write(project, sample.target, sample.files | rows, data="cases.jsonl").source


def test_a_dependency_that_cannot_be_made_is_a_todo(project):
    made = write(project, "app.py:agent", SAMPLES["agents-agent"].files)
    assert "Shopper(user=TODO)" in made.source and "fixture deps" in made.to_fill_in[0]


@pytest.mark.parametrize(
    ("source", "task"),
    [
        ("def get_reply_from_agent(question): return question", "get_reply_from_agent"),
        ("def pipeline(): return make()", "pipeline()"),
        ("def make_graph(config): return make()", "make_graph({})"),
        ("class Bot:\n def a(self): ...\n def b(self): ...\nbot = Bot()", "bot"),
    ],
)
def test_a_factory_is_told_from_a_function(project, source, task):
    assert f"task={task}," in write(project, f"app:{task.partition('(')[0]}", {"app.py": source}).source


def test_an_unknown_object_is_refused_with_its_wrapper():
    class Crew:
        def kickoff(self, question): ...

    with pytest.raises(EvalsError, match=r"def task\(question\):\n.*\.kickoff\(question\)\n    return"):
        Eval("e", data=[Case(1)], task=Crew())


LOADER = "import pkgutil\nfor found in pkgutil.iter_modules(__path__): __import__(f'skills.{found.name}')"


@pytest.mark.parametrize(
    ("files", "path"),
    [
        ({"skills/__init__.py": LOADER, "skills/loud.py": SHOUT}, "evals"),
        ({"api/loud.py": f"from words import x\n{SHOUT}", "api/words.py": "x = 1"}, "api"),
        ({"api/app/loud.py": f"from app.words import x\n{SHOUT}", "api/app/words.py": "x = 1"}, "api/evals"),
        ({"my-api/app/loud.py": SHOUT}, "my-api/evals"),
        ({"src/bot/loud.py": f"from ..words import x\n{SHOUT}", "src/words.py": "x = 1"}, "src/bot"),
    ],
)
def test_an_eval_goes_where_it_can_import_the_application_and_is_not_imported(project, files, path):
    target = next(name for name in files if name.endswith("loud.py"))
    assert write(project, f"{target}:shout", files).path == f"{path}/shout_eval.py"
    assert project.here.run()["cases"]["passed"] == 2


def test_a_name_in_a_string_covers_nothing(project):
    other = "from mcp_evals import Eval\nfrom other import shout\nEval('app shout', data=[], task=shout)"
    made = write(project, "app.py:shout", {"app.py": SHOUT, "other.py": SHOUT, "other_eval.py": other})
    assert "covers" not in str(made.notes)


def test_with_no_target_the_outermost_callers_of_a_model_come_first(project):
    for name, text in (framework_projects.DJANGO | framework_projects.GRAPH).items():
        project.write(name, text)
    listed = [line.split()[0] for line in project.here.text("scaffold").splitlines()[1:-1]]
    outermost = {"web/desk/views.py:ask", "web/desk/views.py:Stream", "backend/src/agent/graph.py:graph"}
    assert set(listed[:3]) == outermost and "web/desk/views.py:answer" in listed
    assert not [name for name in listed if name.endswith((":builder", ":chat", ":Ticket"))]
    assert not list(project.root.rglob("*_eval.py"))


WRONG = """
    def record(question: str) -> str:
        return dict(label=question.upper(), why="A or B")
    def text(question: str) -> dict:
        return question.upper()
    def broken(question: str) -> str:
        raise KeyError("no key")
"""


@pytest.mark.anyio
async def test_a_probe_overrules_the_annotation_and_leaves_nothing_behind(project):
    project.write("app.py", WRONG)
    project.write("cases.csv", CASES)
    async with project.server() as tools:
        for name in ("record", "text"):
            made = await tools.json("scaffold", function=f"app:{name}", data="cases.csv", probe=True)
            assert "The probe ran one case" in made["notes"][0]
        assert not (project.root / ".mcp-evals/history.db").exists()
        assert [run["cases"]["passed"] for run in (await tools.json("run"))["runs"]] == [2, 2]


def test_without_a_probe_the_run_says_that_the_scorer_cannot_fit(project):
    source = """
        from typing import Literal
        def pair(question: str) -> Literal["A", "B"]: return question.upper(), 0.5
        def prose(question: str) -> list[str]: return "It is " + question.upper()
        def wrong(question: str) -> Literal["A", "B"]: return "C"
    """
    for name in ("pair", "prose", "wrong"):
        write(project, f"app:{name}", {"app.py": source})
    runs = project.here.json("run", code=3)["runs"]
    assert [run["eval"] for run in runs if "cannot fit" in str(run["warnings"])] == ["pair", "prose"]


def test_a_probe_that_fails_says_why(project):
    assert "no key" in write(project, "app:broken", {"app.py": WRONG}, probe=True).to_fill_in[0]
    with pytest.raises(EvalsError, match="needs a function and data"):
        write(project, "app:text", {}, data="", probe=True)
