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
        ("app.py", "import built\nanswer = str", "No module named 'built'"),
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


def gate_of_branch(repo, code, *edits):
    """Commits the project as main and the edits on a branch, and runs the job of a pull request."""
    repo.commit()
    repo.git("checkout", "-b", "feature")
    for name, text in edits:
        repo.project.write(name, text) if text else (repo.root / name).unlink()
    repo.commit()
    return repo.project.text("run", "--baseline", "main", "--fail-on-regression", code=code)


@pytest.mark.parametrize("was_there", [True, False])
def test_a_file_that_is_only_looked_for_counts(project, repo, was_there):
    project.write(
        "app.py",
        f"import os\ndef answer(n):\n    return 'right' if os.path.exists('extra.md') == {was_there} else 'wrong'",
    )
    if was_there:
        project.write("extra.md", "any")
    first = repo.run()
    assert "regressed" in gate_of_branch(repo, 1, ("extra.md", None if was_there else "any"))
    assert (
        project.json("results", "main")["run"]["id"]
        == first["id"]
        != project.json("results", "HEAD")["run"]["id"]
    )


def test_a_changed_dataset_that_the_application_reads_too_is_refused(project, repo):
    rows = "q,a,hint\n" + "".join(f"q{n},right,HINT\n" for n in range(8))
    project.write("d.csv", rows.replace("HINT", "right"))
    project.write("app.py", "def answer(question):\n    return open('d.csv').read().split(',')[-1].strip()")
    project.edit("main_eval.py", '"cases.jsonl"', '"d.csv", input="q", expected="a"')
    assert "cannot be run as it was" in gate_of_branch(repo, 2, ("d.csv", rows.replace("HINT", "wrong")))


def test_cases_that_are_loaded_with_the_application_s_helper_are_still_the_eval_s(project, repo):
    project.write("util.py", "import json\ndef load(name):\n    return json.load(open(name))")
    project.edit("app.py", "from pathlib", "import util\nfrom pathlib")
    project.write_eval(
        "import util\nfrom app import answer\nEval('e', data=util.load('c.json'), task=answer, scorers=[scorers.exact_match()])"
    )
    project.write("c.json", '[{"input": 1, "expected": "right"}]')
    first = repo.run()
    project.write("c.json", '[{"input": 1, "expected": "right"}, {"input": 2, "expected": "right"}]')
    assert passed(repo.run(0, "--at", first["id"])) == 2
    assert project.json("restore", first["id"])["files"] == ["prompt.md"]


def test_a_program_gets_neither_today_s_build_nor_today_s_files_through_a_variable(project, repo):
    need(shutil.which("node"), "Node")
    project.write(".gitignore", ".env\nlib\n")
    project.write(".env", f"PROMPTS={project.root}/prompts")
    project.write("prompts/en.md", "right")
    project.write("bot.js", "console.log(require('fs').readFileSync(process.env.PROMPTS + '/en.md', 'utf8'))")
    project.edit("main_eval.py", "task=answer", "task=__import__('mcp_evals').tasks.command('node bot.js')")
    repo.cases(7)
    assert "7 broken" in gate_of_branch(repo, 1, ("prompts/en.md", "wrong"))
    project.write("lib/built.js", "console.log('right')")
    project.write("bot.js", "require('./l' + 'ib/built')")
    repo.commit()
    assert "code that git ignores" in project.text("run", "--at", "HEAD", code=2)


def test_an_installed_copy_of_the_application_is_warned_of_and_is_no_old_version(project, repo):
    project.write(".gitignore", ".venv\n")
    project.edit("app.py", "from pathlib", "import shop\nfrom pathlib")
    repo.commit()
    venv.create(project.root / ".venv", symlinks=True)
    (packages,) = project.root.glob(".venv/lib/*/site-packages")
    project.write(packages / "shop.py", "")
    project.write(
        packages / "shop-1.dist-info/direct_url.json",
        f'{{"url": "{project.root.as_uri()}", "dir_info": {{}}}}',
    )
    assert "installed copy" in repo.run()["warnings"][0]
    assert "installed copy" in project.text("run", "--at", "HEAD", code=2)


@pytest.mark.parametrize("name", [".env", ".env.defaults"])
def test_a_committed_dotenv_is_the_old_one(project, repo, name):
    project.write(name, "LIMIT=20")
    limit = "os.environ['LIMIT']" if name == ".env" else f"open({name!r}).read()[6:]"
    project.write("app.py", f"import os\ndef answer(number): return 'right' * (number < int({limit}))")
    assert "15 broken" in gate_of_branch(repo, 1, (name, "LIMIT=5"))
    assert project.run("--baseline", "main")["comparison"]["broken"] == 15


def test_a_file_that_is_read_and_then_written_is_still_the_application_s(project, repo):
    project.edit(
        "app.py",
        "def answer",
        "prompt = Path('prompt.md')\nprompt.write_text(prompt.read_text() + ' ')\ndef answer",
    )
    project.edit("app.py", 'Path(__file__).with_name("prompt.md")', "prompt")
    repo.edit(20)
    repo.commit()
    repo.git("checkout", "-b", "feature")
    repo.edit(5)
    repo.commit()
    assert not project.run()["mixed"]
    assert project.run("--baseline", "main")["comparison"]["broken"] == 15


def test_an_ignored_file_that_a_commit_reads_is_named(project, repo):
    project.write(".gitignore", "index.txt")
    project.write("index.txt", "right")
    project.write("app.py", "def answer(number): return open('index.txt').read()")
    assert "both ran on today's index.txt, which git ignores" in gate_of_branch(
        repo, 0, ("app.py", "def answer(number): return 'right'")
    )


def test_a_version_that_does_not_score_as_it_did_is_not_taken_for_itself(project, repo):
    project.write(".gitignore", "data")
    project.write("data/answer.map", "right")
    project.write("run.sh", "cat data/$(echo answer).map")
    project.write("app.py", "import subprocess\ndef answer(number): return subprocess.getoutput('sh run.sh')")
    first = project.run()["id"]
    project.write("data/answer.map", "wrong")
    assert f"This is not quite {first}" in project.text("run", "--at", first)
    assert "no longer passes those cases either" in project.text(
        "run", "--baseline", first, "--fail-on-broken", code=1
    )


CACHING = """
    from pathlib import Path
    cache, prompt = Path(".cache/index.txt"), Path("prompt.md")
    if not cache.exists() or cache.stat().st_mtime < prompt.stat().st_mtime:
        cache.parent.mkdir(exist_ok=True)
        cache.write_text(prompt.read_text())
    def answer(number): return "right" * (number < int(cache.read_text().split()[-1]))
"""


@pytest.mark.parametrize("is_large", [False, True])
def test_old_code_never_rebuilds_a_cache_in_the_project(project, repo, is_large):
    project.write(".gitignore", ".cache")
    project.write("app.py", CACHING)
    repo.edit(20)
    repo.commit()
    repo.edit(5)
    project.python("import app")
    for number in range(2001 * is_large):
        project.write(f".cache/{number}", "")
    reply = project.text("run", "--at", "main", code=2 * is_large)
    assert ("would have written" if is_large else "20 passed") in reply
    assert repo.read(".cache/index.txt").split()[-1] == "5"


def test_the_history_is_not_copied_with_the_ignored_data(project, repo):
    """Reading its file would drop the command's locks on it, while a dashboard has it open too."""
    project.edit(
        "app.py", "    return", "    assert not list(Path(__file__).parent.glob('*/history.db*'))\n    return"
    )
    repo.commit()
    assert passed(project.run("--at", "HEAD")) == 10


@pytest.mark.parametrize("start_has_a_run", [True, False])
def test_the_whole_gain_of_a_branch_pairs_runs_with_the_same_cases(project, repo, start_has_a_run):
    repo.git("checkout", "-b", "feature")
    repo.run(None if start_has_a_run else 11)
    repo.run(30)
    repo.cases(30)
    for _ in range(2):
        whole = project.json("compare", "start", "best")
        assert (whole["verdict"], whole["only_in_baseline"], whole["fresh"]["cases"]) == ("improved", 0, 10)


def test_in_a_worktree_the_best_stays_although_another_branch_has_committed_it(project, repo, tmp_path):
    other = tmp_path / "other"
    repo.git("worktree", "add", "-b", "other", other)
    there = ("--project", other)
    project.run(*there)
    repo.edit(15)
    (other / "prompt.md").write_text(repo.read())
    best = project.run(*there)
    repo.commit()
    assert project.json("results", "best", *there)["run"]["id"] == best["id"]
    assert passed(project.run("--at", "start", *there)) == 10


def test_edits_that_are_committed_on_a_new_branch_are_no_longer_the_best_of_the_old(project, repo):
    start = repo.run()
    repo.run(15)
    repo.git("checkout", "-b", "other")
    repo.commit()
    repo.git("checkout", "main")
    assert project.json("results", "best")["run"]["id"] == start["id"]
