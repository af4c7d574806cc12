"""Evals run in the project's own interpreter, with nothing added to it."""

import base64
import hashlib
import json
import sys
from pathlib import Path

import pytest

from mcp_evals.project.settings import Settings
from mcp_evals.support.errors import SettingsError
from mcp_evals.worker.interpreters import find_interpreter
from tests.support.environments import Environment
from tests.support.needs import posix_only

pytestmark = posix_only


def fake_environment(folder):
    (folder / "bin").mkdir(parents=True)
    (folder / "bin/python").touch()
    return folder / "bin/python"


def test_the_interpreter_is_found_as_editors_find_it(project, tmp_path, monkeypatch):
    root = project.root
    file = project.write("packages/api/api_eval.py", "")

    def found(**settings):
        return find_interpreter(Settings(root, **settings), file).path

    assert found() == Path(sys.executable)
    for variable in ("CONDA_PREFIX", "VIRTUAL_ENV"):
        monkeypatch.setenv(variable, str(tmp_path / variable))
        assert fake_environment(tmp_path / variable) == found()
    project.write("poetry.lock", "")
    monkeypatch.setenv("POETRY_CACHE_DIR", str(tmp_path))
    digest = base64.urlsafe_b64encode(hashlib.sha256(bytes(root)).digest()).decode()[:8]
    for folder in (
        tmp_path / f"virtualenvs/shop-{digest}-py3.12",
        root / "venv",
        root / ".venv",
        file.parent / ".venv",
    ):
        assert fake_environment(folder) == found()
    assert found(python="venv") == root / "venv/bin/python"
    with pytest.raises(SettingsError, match="does not exist"):
        found(python="gone")


def test_a_python_that_is_too_old_gets_a_plain_message(project):
    python = fake_environment(project.root / ".venv")
    python.write_text("#!/bin/sh\necho 'Unknown option: -P' >&2; exit 2")
    python.chmod(0o755)
    project.write_eval("Eval('e', data=[Case(1, 1)], scorers=[scorers.exact_match()])")
    assert "is too old: evals need Python 3.11 or later" in project.text("run", code=2)


JUDGED = """
    Eval(
        "e",
        data=Dataset.from_file("cases.yaml"),
        task=task,
        scorers=[scorers.levenshtein(threshold=0.5), scorers.judge("Is {{output}} right?")],
    )
"""


def judged_project(project, scripted, task):
    project.write("cases.yaml", "- {input: a, expected: kitten}\n- {input: b, expected: mitten}")
    project.write(
        "mcp-evals.toml", "\n".join(f'{key} = "{value}"' for key, value in scripted.endpoint().items())
    )
    project.write_eval("    from app import task" + JUDGED)
    project.write("app.py", task)
    scripted.say(lambda body: json.dumps({"reason": "fine", "score": 1, "choice": "yes"}))


def test_an_empty_environment_has_yaml_judges_and_levenshtein(project, scripted, monkeypatch):
    environment = Environment(project.root / ".venv")
    monkeypatch.delenv("OPENAI_API_KEY")
    judged_project(
        project,
        scripted,
        """
        import importlib.util, os, subprocess, sys
        import mcp_evals
        os.environ["OPENAI_API_KEY"] = "set-by-the-application"
        def task(text):
            assert not any(map(importlib.util.find_spec, ("yaml", "aiohttp", "pydantic", "rapidfuzz")))
            subprocess.run(["python", "-c", "import mcp_evals; mcp_evals.Case(1)"], check=True)
            with mcp_evals.span("step"):
                mcp_evals.llm.complete(text)
            return "sitten"
        """,
    )
    run = project.run("--workers", 2)
    assert (run["cases"]["passed"], len(scripted.requests)) == (2, 4)
    assert run["scorers"]["levenshtein"]["mean"] == pytest.approx(5 / 6)
    assert run["least_cost_usd"] > 0
    assert "step" in [span["name"] for span in project.cases()["a"]["trials"][0]["spans"]]
    assert f"Python: .venv ({sys.version.split()[0]}), the project's .venv" in project.text("check")
    assert environment.listing() == []


def test_a_project_with_old_pins_runs_on_its_own_versions(project, scripted):
    environment = Environment(project.root / ".venv")
    environment.install("openai<2", "fastapi==0.115.*", "pydantic==2.7.*")
    before = environment.listing()
    judged_project(
        project,
        scripted,
        f"""
        import fastapi, openai, pydantic, mcp_evals
        class Knobs(pydantic.BaseModel):
            word: str = pydantic.Field("no", alias="Word")
        knobs, api = mcp_evals.flags("knobs", Knobs), fastapi.FastAPI()
        def task(text):
            assert openai.__version__.startswith("1.") and fastapi.__version__.startswith("0.115")
            client = openai.OpenAI(base_url="{scripted.url}/v1")
            client.chat.completions.create(model="gpt-4o-mini", messages=[{{"role": "user", "content": text}}])
            return knobs.word
        """,
    )
    run = project.run("--flag", "knobs.word=sitten")
    assert run["cases"]["passed"] == 2
    assert {usage["role"]: usage["calls"] for usage in run["usage"]} == {"task": 2, "judge": 2}
    assert environment.listing() == before


@pytest.mark.parametrize(
    ("marker", "remedy"),
    [
        ("uv.lock", "`uv add pyyaml`"),
        ("poetry.lock", "`poetry add pyyaml`"),
        ("none", "/.venv/bin/python -m pip install pyyaml`"),
    ],
)
def test_a_package_that_the_project_lacks_is_never_ours(project, marker, remedy):
    Environment(project.root / ".venv")
    project.write(marker, "")
    project.write_eval("import yaml")
    assert remedy in project.text("run", code=2)


def test_a_new_interpreter_or_package_version_shows_as_a_difference(project):
    project.write_eval("""
        def task(n):
            import speller
            return n
        Eval("e", data=[Case(1, 1)], task=task, scorers=[scorers.exact_match()])
    """)
    Environment(project.root / "venv").add("speller", version="1.0", package="py_speller")
    project.run()
    Environment(project.root / ".venv").add("speller", version="2.0", package="py_speller")
    version = sys.version.split()[0]
    assert project.run()["comparison"]["differences"] == [
        f"python venv ({version}) → .venv ({version})",
        "py-speller 1.0 → 2.0",
    ]


def test_a_library_call_that_hangs_costs_only_its_case(project):
    Environment(project.root / ".venv")
    project.write_eval("""
        schema = {"type": "string", "pattern": "^(a+)+$"}
        cases = [Case('"' + "a" * 60 + '!"'), Case('"a"')]
        Eval("e", data=cases, scorers=[scorers.valid_json(schema=schema)], concurrency=1, timeout=5)
    """)
    run = project.run(code=3)
    assert (run["cases"]["errored"], run["cases"]["passed"]) == (1, 1)
