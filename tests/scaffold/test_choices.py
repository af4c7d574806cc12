"""The data and the probe outrank names and positions, and what is no task is not offered as one."""

import pytest

from mcp_evals import EvalsError
from tests.scaffold.test_objects import write
from tests.scaffold.test_scaffold import passes_ruff
from tests.support.framework_projects import DJANGO

APP = """
    from typing import Optional
    from pydantic import BaseModel
    class Analysis(BaseModel):
        sentiment: str
        summary: str
    def pair(question: str) -> tuple[Optional[Analysis], Optional[str]]:
        return Analysis(sentiment=question.title(), summary="none"), None
    def bare(question): return pair(question)
    def triage(question: str) -> str: return f"The answer is {question.title()}."
    def follow_ups(question: str) -> list[str]: return [f"Do you mean {question.title()}?", "When?"]
    def nested(question): return dict(status="ok", data=dict(body=triage(question)))
    def silent(question: str) -> str: return None
"""
CITIES = "question,expected\nparis,Paris\nlima,Lima\nrome,Rome"
MOODS = "question,sentiment\nglad,Glad\nsad,Sad\nmad,Mad"


@pytest.mark.parametrize(
    ("name", "cases", "probe", "held"),
    [
        ("pair", MOODS, False, 'on="[0].sentiment"'),
        ("bare", MOODS, True, "output[0].sentiment"),
        ("pair", "question,sentiment,summary" + "\nglad,Glad,none" * 3, False, 'field_match(on="[0]")'),
        ("triage", CITIES, False, "contains("),
        ("triage", "question,expected" + "\nglad,Glad" * 3, True, "contains("),
        ("follow_ups", CITIES, True, "contains("),
        ("nested", CITIES, True, 'on="data.body"'),
    ],
)
def test_the_right_answer_is_looked_for_where_it_is(project, name, cases, probe, held):
    made = write(project, f"app:{name}", {"app.py": APP, "cases.csv": cases}, probe=probe)
    assert held in made.source
    assert project.here.run()["cases"]["passed"] == 3


def test_a_run_says_that_an_exact_scorer_fails_the_expected_text(project):
    files = {"app.py": APP, "cases.csv": CITIES}
    write(project, "app:triage", files, kind="classification")
    write(project, "app:follow_ups", files)
    for run in project.here.json("run")["runs"]:
        assert str(run["warnings"]).count("contain the expected text") == 1


def test_none_has_no_sensible_length(project):
    source = write(project, "app:silent", {"app.py": APP, "cases.csv": CITIES}).source
    names = {"Score": lambda value, reason: value}
    exec(source[source.index("def sensible_length") : source.index("Eval(\n")], names)
    assert [names["sensible_length"](output) for output in (None, "A word")] == [False, True]


PAGES = {
    "web/config/settings.py": """
        SECRET_KEY = "for tests"
        INSTALLED_APPS = ["desk"]
        TEMPLATES = [{"BACKEND": "django.template.backends.django.DjangoTemplates", "APP_DIRS": True}]
    """,
    "web/desk/templates/page.html": "<html>Home {{ text }} {{ said }}</html>",
    "web/desk/views.py": """
        from django.http import HttpResponse
        from django.shortcuts import render
        def page(request):
            text = request.POST["text"]
            return render(request, "page.html", {"text": text, "said": "It is N'Djamena."})
        def by_hand(request):
            return HttpResponse("<!DOCTYPE html><p>Home " + request.POST["text"])
    """,
    "cases.csv": "question,expected\nChad?,N'Djamena\nPeru?,Home\nLima?,Lima",
}


def test_a_page_is_scored_on_its_context_or_refused(project):
    for name in ("page", "by_hand"):
        write(project, f"web/desk/views.py:{name}", DJANGO | PAGES)
    by_hand, page = project.json("run", code=3)["runs"]
    assert (page["cases"]["passed"], page["cases"]["failed"]) == (1, 2)
    assert by_hand["cases"]["passed"] == 0 and "HTML page" in str(by_hand["groups"])


GRAPH = """
    from langgraph.config import get_store
    from langgraph.graph import MessagesState, StateGraph
    def remember(state):
        get_store().put(("all",), state["messages"][-1].content, {})
        return {"messages": [("ai", f"{len(get_store().search(('all',)))} kept")]}
    graph = StateGraph(MessagesState).add_node(remember).set_entry_point("remember").compile()
"""


def test_a_graph_without_a_store_gets_an_empty_one_for_each_case(project):
    write(project, "app:graph", {"app.py": GRAPH, "cases.csv": "question,expected\na,1 kept\nb,1 kept"})
    assert project.here.run()["cases"]["passed"] == 2


SERVER = """
    import click
    from mcp.server import Server
    def serve(key) -> Server: return Server("shop")
    @click.command()
    def main(key): serve(key).run()
    if __name__ == "__main__": main()
"""


@pytest.mark.parametrize("name", ["", ":serve", ":main"])
def test_a_server_that_is_built_in_a_function_is_started_by_its_command(project, name):
    made = write(project, f"shop/server.py{name}", {"shop/server.py": SERVER})
    assert '["python", "-m", "shop.server"]' in made.source


def test_a_command_is_no_task(project):
    with pytest.raises(EvalsError, match="is a command"):
        write(project, "app:ask", {"app.py": "import typer\n@app.command()\ndef ask(question): ..."})


@pytest.mark.parametrize(
    ("signature", "is_called"), [("init_lm(name='m')", True), ("init_lm(name)", False), ("main()", False)]
)
def test_the_set_up_of_dspy_is_called_or_named(project, signature, is_called):
    files = {
        "app.py": "import dspy\nqa = dspy.Predict('question -> answer')",
        "utils.py": f"import dspy\ndef {signature}: dspy.configure(lm=dspy.LM('m'))",
    }
    made, name = write(project, "app:qa", files), signature.partition("(")[0]
    assert (f"\n{name}()\n" in made.source, f"utils:{name}" in str(made.to_fill_in)) == (
        is_called,
        not is_called,
    )
    passes_ruff(project, made.path)


def test_entry_points_have_servers_and_typescript_and_no_text_messages(project):
    project.write("server.py", SERVER)
    project.write("sms.py", "def text(to): client.messages.create(to=to, body='Hi')")
    project.write("llm.py", "def ask(question): client.messages.create(model='m', messages=question)")
    project.write(
        "bot.ts",
        "const call = async (q) => generateText({prompt: q});\n"
        "export async function reply(q: string) {\n  return call(q);\n}\n"
        "export const sms = (to) => client.messages.create({to});\n",
    )
    listed = [line.split()[0] for line in project.here.text("scaffold").splitlines()[1:-1]]
    assert sorted(listed) == ["bot.ts:reply", "llm.py:ask", "server.py"]


def test_a_file_that_no_import_statement_can_name(project):
    made = write(project, "1_app.py:triage", {"1_app.py": APP, "cases.csv": CITIES})
    assert 'triage = import_module("1_app").triage' in made.source
    assert project.here.run()["cases"]["passed"] == 3


@pytest.mark.parametrize(("name", "is_alone"), [("ask", True), ("plain", False)])
def test_a_task_that_configures_dspy_runs_on_one_thread(project, name, is_alone):
    source = (
        "import dspy\ndef start(): dspy.configure(lm=1)\ndef ask(q): return start()\ndef plain(q): return q"
    )
    assert (
        "concurrency=1" in write(project, f"app:{name}", {"app.py": source, "cases.csv": CITIES}).source
    ) == is_alone


def test_a_short_answer_is_not_found_inside_a_longer_word_or_number(project):
    cases = "question,expected\nright now,No\n25°c,5°C\n16 legs,6\nlima,Lima"
    write(project, "app:triage", {"app.py": APP, "cases.csv": cases})
    assert project.here.run()["cases"]["passed"] == 1


def test_a_column_of_right_answers_that_is_not_scored_is_named(project):
    project.write("app.py", APP)
    project.write("both.jsonl", '{"question": "lima", "answer": "Lima", "expected_tools": ["atlas"]}')
    project.write("one.csv", CITIES)
    assert 'No scorer checks "expected_tools"' in project.here.text(
        "scaffold", "app:triage", "--data", "both.jsonl"
    )
    assert "No scorer" not in project.here.text("scaffold", "app:nested", "--data", "one.csv")


@pytest.mark.parametrize(("path", "is_told"), [("far_eval.py", True), ("my-app/evals/near_eval.py", False)])
def test_a_path_from_which_the_target_cannot_be_imported(project, path, is_told):
    project.write("my-app/app.py", APP)
    assert (
        "only if it is installed" in project.here.text("scaffold", "my-app/app.py:triage", "--path", path)
    ) == is_told
