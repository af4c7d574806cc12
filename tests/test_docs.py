"""The manual's examples run, and it names everything that is public."""

import json
import re
import shlex
import shutil

import pytest
import yaml

import mcp_evals
from mcp_evals.cli.main import COMMANDS, parser_for
from mcp_evals.dashboard.views import VIEWS
from mcp_evals.operations.authoring.guides import MERGED_INTO
from mcp_evals.operations.authoring.scaffold import KINDS
from mcp_evals.project.settings import SETTING_NAMES, load_settings
from mcp_evals.server.catalogue import TOOLS
from tests.support.needs import ROOT

PAGES = {
    path: path.read_text(encoding="utf-8") for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
}


def blocks(language):
    return [
        pytest.param(code, id=f"{path.stem}-{number}")
        for path, text in PAGES.items()
        for number, code in enumerate(re.findall(rf"(?ms)^```{language}\n(.*?)^```", text))
    ]


@pytest.fixture
def shop(project, scripted, monkeypatch):
    scripted.say(
        lambda body: json.dumps(
            {"reason": "fine"} | ({"choice": "yes"} if "partly" in str(body) else {"score": 1})
        )
    )
    monkeypatch.setenv("OPENAI_BASE_URL", scripted.endpoint()["api_base"])
    project.write("mcp-evals.toml", 'model = "gpt-4o-mini"\nembedding_model = "text-embedding-3-small"')
    project.write("tickets.csv", "text,category\nmoney back,refund\ninvoice,billing")
    project.write(
        "shop/support.py",
        """
        def classify(text): return "refund" if "back" in text.lower() else "billing" if "invoice" in text.lower() else "other"
        def reply(question): return f"You asked: {question}"
        def search(query): return [{"id": "d1"}]
        def extract(text): return {"order": text.split()[0], "urgent": True}
        def plan(text): return [{"name": "cancel", "arguments": {"order": "A-1", "why": text}}] * ("Cancel" in text)
        """,
    )
    shutil.copytree(ROOT / "examples/sessions/logs", project.root / "logs")
    return project


@pytest.mark.parametrize("code", blocks("python"))
def test_a_python_example_runs(shop, code):
    if not re.search(r"(?m)^Eval\(", code):
        assert shop.python(code).stderr == ""
        return
    shop.write("docs_eval.py", code)
    runs = shop.json("run")["runs"]
    assert len(runs) == code.count("Eval(")
    assert all(run["cases"]["passed"] for run in runs)


@pytest.mark.parametrize("code", [*blocks("sh"), *blocks("yaml")])
def test_a_command_in_an_example_is_valid(code):
    assert yaml.safe_load(code) if code.startswith("name:") else code.strip()
    for line in re.findall(r"(?m)(?:^|run: )mcp-evals ([^#>\n]+)", code):
        command, *words = shlex.split(line)
        parser_for(command).parse_intermixed_args(words)


@pytest.mark.parametrize("code", blocks("toml"))
def test_example_settings_load(project, code):
    project.write("mcp-evals.toml", code)
    settings = load_settings(project.root, profile="ci" if "[profiles" in code else None)
    assert settings.max_cost == 5 or settings.replay_ignore


@pytest.mark.parametrize("query", blocks("sql"))
def test_an_example_query_answers(project, query):
    project.cli("init")
    project.cli("run")
    assert project.sql(query)


def undocumented(page, names, form="`{}"):
    text = PAGES[ROOT / f"docs/{page}.md"]
    return [name for name in names if not re.search(re.escape(form.format(name)) + r"(?![\w-])", text)]


def test_every_command_option_tool_and_setting_is_documented():
    options = {
        option
        for command in COMMANDS
        for option in re.findall(r"(?<= )--[\w-]+", parser_for(command).format_help())
    }
    assert undocumented("cli", COMMANDS, "`mcp-evals {}") == []
    assert undocumented("cli", options) == []
    assert undocumented("mcp", [*TOOLS, *(name for tool in TOOLS.values() for name in tool.arguments)]) == []
    assert undocumented("settings", SETTING_NAMES) == []
    assert undocumented("writing-evals", KINDS) == []
    assert (
        undocumented("dashboard", [path.rpartition("}")[2] for path in VIEWS if not path.endswith("}")], "{}")
        == []
    )


def test_every_public_name_is_documented_and_exists():
    assert undocumented("api", set(mcp_evals.__all__) - {"__version__"}, "{}") == []
    assert undocumented("transcripts", undocumented("scorers", mcp_evals.scorers.__all__)) == []
    for module in (mcp_evals, mcp_evals.llm):
        assert all(getattr(module, name) is not None for name in module.__all__)


def test_every_link_leads_somewhere_and_every_page_is_listed():
    links = {
        (path.parent / link).resolve()
        for path, text in PAGES.items()
        for link in re.findall(r"\]\((?!http)([^)#]+)", text)
    }
    assert [link for link in links if not link.exists()] == []
    for path, text in PAGES.items():
        for page, anchor in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)", text):
            headings = re.findall(r"(?m)^#+ (.+)", PAGES[(path.parent / page).resolve() if page else path])
            assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings], path
    assert all(f"docs/{path.name}" in PAGES[ROOT / "README.md"] for path in list(PAGES)[1:])


@pytest.mark.anyio
async def test_the_server_s_guides_are_these_pages(project):
    project.cli("init")
    async with project.server() as tools:
        client = tools.client
        for resource in (await client.list_resources()).resources:
            assert (await client.read_resource(resource.uri)).contents[0].text == PAGES[
                ROOT / f"docs/{MERGED_INTO.get(resource.name, resource.name)}.md"
            ]
        for name, page in {"write_eval": "writing-evals", "investigate_regression": "regressions"}.items():
            text = (
                (await client.get_prompt(name, {"function": "this one", "run": "this one"}))
                .messages[0]
                .content.text
            )
            assert text.startswith(PAGES[ROOT / f"docs/{page}.md"])
            assert text.endswith("this one.")
        await tools.text("run")
        assert "7 cases: 5 passed" in (await client.read_resource("evals://runs/latest")).contents[0].text


@pytest.mark.anyio
async def test_the_examples_run_with_no_key_and_the_readme_shows_their_true_figures(project):
    shutil.copytree(ROOT / "examples", project.root / "examples")
    shutil.copy(ROOT / "pyproject.toml", project.root)
    runs = project.json("run")["runs"]
    assert {run["eval"] for run in runs} >= {"orders", "search", "triage", "receipts", "sessions", "handbook"}
    assert all(run["cases"]["passed"] and run["cases"]["failed"] for run in runs)
    async with project.server() as tools:
        flags = ["triage.matching=prefix", "triage.refunds_first=true"]
        text = await tools.text("run", target="triage", flags=flags) + "\n"

    def steady(report):
        return re.sub(r"\b[0-9a-f]{6}\b| · [\d.]+ m?s( \(.* loading\))?", "", report)

    assert steady(text).startswith(steady(re.search(r"(?s)```text\n(.*?)```", PAGES[ROOT / "README.md"])[1]))
