"""`run --at` runs today's cases on an earlier application, and never today's code under the old name."""

import shutil
import venv

import pytest

from tests.support.needs import need
from tests.support.repository import passed


@pytest.mark.quick
def test_it_takes_today_s_cases_scorers_and_dotenv_and_touches_nothing(project, repo):
    project.write(".gitignore", ".env\nmodels/\n__pycache__\n")
    project.edit(
        "app.py",
        "    return",
        "    assert Path('models/weights.bin').read_text() == __import__('os').environ['SIZE']\n    return",
    )
    repo.commit()
    project.write("models/weights.bin", "large")
    project.write(".env", "SIZE=large")
    repo.edit(3)
    repo.cases(30)
    project.write(
        "checks.py", "import json\ndef short(output):\n    return len(output) < json.load(open('most.json'))"
    )
    project.write("most.json", "9")
    project.edit("main_eval.py", "from app", "from checks import short\nfrom app")
    project.edit("main_eval.py", "exact_match()", "exact_match(), short")
    before = repo.files()
    run = repo.run(None, "--at", "main")
    assert (passed(run), run["cases"]["total"], run["scorers"]["short"]["mean"], run["warnings"]) == (
        10,
        30,
        1,
        [],
    )
    assert repo.files() == before


def test_a_baseline_that_has_no_run_is_run_first_and_only_once(project, repo):
    repo.git("checkout", "-b", "feature")
    repo.edit(1)
    repo.commit()
    first = repo.run(None, "--baseline", "main", "--fail-on-regression", code=1)
    assert "main had no run on these cases, so it was run first" in first["warnings"][0]
    assert first["comparison"]["scorers"]["exact_match"]["baseline"] == 0.5
    again = repo.run(None, "--baseline", "main")
    assert (again["comparison"]["baseline"], again["warnings"]) == (first["comparison"]["baseline"], [])
    repo.cases(22)
    assert repo.run(None, "--baseline", "main")["comparison"]["paired"] == 22


def test_the_baseline_shares_the_budget(project, repo):
    project.edit(
        "app.py", "    return", "    __import__('mcp_evals').record_usage(model='m', cost_usd=1)\n    return"
    )
    repo.commit()
    repo.edit(12)
    run = repo.run(None, "--baseline", "main", "--max-cost", 25, "--concurrency", 1, code=3)
    assert run["cost_usd"] == 5


def test_a_shallow_clone_is_told_what_to_fetch_and_then_is_a_whole_job(project, repo, tmp_path):
    repo.git("checkout", "-b", "feature")
    repo.edit(1)
    repo.commit()
    clone = tmp_path / "clone"
    repo.git("clone", "--depth=1", project.root.as_uri(), clone)
    job = ("run", "--project", clone, "--baseline", "main", "--fail-on-regression")
    advice = project.text(*job, code=2).split("first: git ")[1]
    repo.git("-C", clone, *advice.split())
    assert "regressed" in project.text(*job, code=1)


@pytest.mark.parametrize("install", ["path", "finder"])
def test_an_editable_install_does_not_lead_to_today_s_code(project, repo, install):
    project.write(".gitignore", ".venv\n")
    project.write("lib/shop/__init__.py", "LIMIT = 10")
    project.write(
        "app.py",
        """
        import shop, subprocess, sys
        in_child = int(subprocess.check_output([sys.executable, "-c", "import shop; print(shop.LIMIT)"]))
        def answer(number):
            return "right" if number < shop.LIMIT == in_child else "wrong"
    """,
    )
    repo.commit()
    venv.create(project.root / ".venv", symlinks=True)
    (packages,) = project.root.glob(".venv/lib/*/site-packages")
    (packages / "__editable___shop_finder.py").write_text(
        f"import sys, importlib.util as u\nMAPPING = {{'shop': {str(project.root / 'lib/shop')!r}}}\n"
        "class Finder:\n    def find_spec(name, *_):\n"
        "        return u.spec_from_file_location(name, MAPPING[name] + '/__init__.py') if name in MAPPING else None\n"
        "sys.meta_path.append(Finder)"
    )
    (packages / "shop.pth").write_text(
        str(project.root / "lib") if install == "path" else "import __editable___shop_finder"
    )
    project.write("lib/shop/__init__.py", "LIMIT = 3")
    assert (passed(repo.run()), passed(repo.run(None, "--at", "HEAD"))) == (3, 10)


def test_a_workspace_package_in_node_modules_is_the_old_one(project, repo):
    need(shutil.which("node"), "Node")
    project.write(".gitignore", "node_modules\n")
    project.write("packages/core/index.js", "module.exports = require('left-pad') + 'old'")
    project.write("node_modules/left-pad/index.js", "module.exports = 'the '")
    (project.root / "node_modules/core").symlink_to("../packages/core")
    project.write("bot.js", "console.log(require('core'))")
    project.write_eval(
        "from mcp_evals import tasks\nEval('e', data=[Case('q', 'the old')], task=tasks.command('node bot.js'), scorers=[scorers.exact_match()])"
    )
    repo.commit()
    project.edit("packages/core/index.js", "old", "new")
    assert (passed(repo.run()), passed(repo.run(None, "--at", "HEAD"))) == (0, 1)


@pytest.mark.parametrize(
    ("file", "text", "why"),
    [
        (
            "main_eval.py",
            "import app\nEval('e', data=[Case(1)], task=lambda n: app.answer(n + STEP))",
            "task itself has changed",
        ),
        (
            "main_eval.py",
            "from mcp_evals import tasks\nEval('e', data=[Case(STEP)], task=tasks.http('http://127.0.0.1:9'))",
            "HTTP endpoint",
        ),
        (
            "app.py",
            "def answer(n):\n    try: return open('ROOT/prompt.md').read()\n    except Exception: return ''",
            "prompt.md, which is today's",
        ),
        (
            "app.py",
            "import sys\nsys.path.insert(0, 'ROOT')\nimport extra\nanswer = str",
            "extra.py, which is today's",
        ),
        (
            "app.py",
            "import subprocess\nanswer = lambda n: subprocess.check_output(['cat', 'ROOT/prompt.md'])",
            "started a program on",
        ),
        ("app.py", "import built\nanswer = str", "code that git ignores"),
        (
            "main_eval.py",
            "from app import answer, LIMIT\nEval('e', data=[Case(LIMIT)], task=answer)",
            "cases would not be today's",
        ),
    ],
)
def test_what_cannot_be_put_back_is_refused(project, repo, file, text, why):
    def write(step):
        project.write("app.py", f"LIMIT = {step}\ndef answer(n): return n")
        project.write("extra.py", f"STEP = {step}")
        filled = text.replace("STEP", str(step)).replace("ROOT", str(project.root))
        project.write_eval(filled) if file == "main_eval.py" else project.write(
            file, filled.replace("answer = str", "answer = lambda n: n")
        )
        repo.edit(step)

    project.write(".gitignore", "built.py")
    project.write("built.py", "")
    write(1)
    repo.commit()
    write(2)
    assert why in project.text("run", "--at", "HEAD", code=2)
    assert project.sql("SELECT count(*) FROM runs") == [(0,)]


def test_an_ignored_file_that_differs_is_named(project, repo):
    project.write(".gitignore", "weights.bin")
    project.write("weights.bin", "one")
    project.edit("app.py", "def answer", "open('weights.bin').read()\ndef answer")
    first = repo.run()
    assert repo.run(None, "--at", first["id"])["version"] == first["version"]
    project.write("weights.bin", "two")
    assert "today's weights.bin" in repo.run(None, "--at", first["id"])["warnings"][0]


def test_missing_lfs_content_and_another_submodule_are_refused_by_name(project, repo):
    project.write("model.bin", f"version https://git-lfs.github.com/spec/v1\noid sha256:{'0' * 64}\nsize 1\n")
    repo.commit()
    repo.git("rm", "model.bin")
    repo.git("update-index", "--add", "--cacheinfo", f"160000,{repo.git('rev-parse', 'HEAD')},vendor")
    repo.git("commit", "-m", "submodule")
    repo.git("rm", "--cached", "vendor")
    repo.git("commit", "-m", "neither")
    assert "no content for model.bin" in project.text("run", "--at", "HEAD~2", code=2)
    assert "submodule vendor" in project.text("run", "--at", "HEAD~1", code=2)
