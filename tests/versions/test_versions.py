"""A run knows its code: its version, what changed, and which commit holds it."""

import json
import os
import shutil
import subprocess

import pytest

from mcp_evals.store import schema
from tests.support.needs import ROOT, need
from tests.support.project import COMMAND
from tests.support.repository import Repository, passed

NODE_EVAL = """
from mcp_evals import tasks
Eval("e", data=[Case(str(n), "right") for n in range(4)], task=tasks.command(["node", "bot.js"]), scorers=[scorers.exact_match()])
"""
BOT = """
const fs = require("fs");
fs.appendFileSync("calls.txt", "call\\n");
console.log(Number(fs.readFileSync(0, "utf8")) < require("./lib/limit") ? "right" : "wrong");
"""


@pytest.mark.quick
def test_equal_content_is_one_version_and_a_commit_names_it(project, repo):
    project.write(".git/info/exclude", "")
    first, better = repo.run(), repo.run(18, "--note", "Answer more")
    project.write("notes.md", "never read")
    repo.commit()
    worse = repo.run(4)
    repo.git("checkout", "prompt.md")
    found = project.here.json("compare", "HEAD~1", "HEAD", "--diff")
    assert (found["baseline"], found["candidate"]) == (first["id"], better["id"])
    assert "-Answer up to 10\n+Answer up to 18\n" in found["patch"]
    project.write("README.md", "A better shop.")
    project.write("scratch.json", "{}")
    repo.cases(21)
    again = repo.run()
    assert len({first["version"], worse["version"], better["version"]}) == 3
    assert (again["version"], again["repeats"]) == (better["version"], better["id"])
    log = project.here.text("history")
    assert 'Answer more · prompt.md "Answer up to 10" → "Answer up to 18"' in log
    assert f"the same version as {better['id']}" in log
    repo.edit(7)
    repo.commit()
    assert "run --at HEAD" in project.here.text("results", "HEAD", code=2)


def test_an_sdk_that_asks_the_system_about_itself_makes_no_stray_file_count(project, repo):
    project.write_eval("""
        import platform
        Eval("e", data=[Case("a", "a")], task=lambda text: platform.architecture() and text, scorers=[scorers.exact_match()])
    """)
    first = project.run()
    project.write("scratch.json", "{}")
    assert project.run()["version"] == first["version"]


def test_a_small_edit_is_shown_as_lines_and_a_large_one_as_counts(project, repo):
    repo.run()
    repo.edit(12)
    assert 'Changed: prompt.md "Answer up to 10" → "Answer up to 12"' in project.text("run")
    project.write("prompt.md", "Be kind.\n" * 30 + "12")
    assert "Changed: prompt.md (+31 -2)" in project.text("run")


def test_the_patch_applies(project, repo):
    repo.run()
    project.write("rules.py", "EXTRA = 1")
    project.edit("app.py", "from pathlib", "import rules\nfrom pathlib")
    repo.run(15)
    wanted = repo.files()
    patch = project.json("compare", "--diff")["patch"]
    repo.git("stash", "-u")
    subprocess.run(["git", "apply"], input=patch, text=True, check=True)
    assert all(repo.files()[name] == wanted[name] for name in ("app.py", "rules.py", "prompt.md"))


@pytest.mark.parametrize("with_git", [True, False])
def test_a_node_program_s_sources_are_named_restored_and_run_again(project, git, with_git):
    need(shutil.which("node"), "Node")
    repo = Repository(project, git)
    project.write_eval(NODE_EVAL)
    project.write("bot.js", BOT)
    project.write("lib/limit.js", "module.exports = 3;\n")
    project.write("NOTES.md", "one")
    if with_git:
        repo.begin()
    first = repo.run()
    assert (repo.run()["version"], first["mixed"]) == (first["version"], False)
    project.write("lib/limit.js", "module.exports = 1;\n")
    project.write("NOTES.md", "two")
    assert 'lib/limit.js "module.exports = 3;" → "module.exports = 1;"' in project.text("run")
    calls = repo.read("calls.txt")
    assert passed(repo.run(None, "--at", first["id"])) == 3
    assert project.json("restore", first["id"])["files"] == ["lib/limit.js"]
    assert (repo.read("NOTES.md"), repo.read("calls.txt"), passed(repo.run())) == ("two", calls, 3)


def test_a_tracked_file_that_only_a_child_reads_by_a_made_up_name_is_named(project, repo):
    project.write(
        "app.py",
        """
        import subprocess
        def answer(number):
            return subprocess.check_output("cat $(echo dm.tpmorp | rev)", shell=True, text=True)
    """,
    )
    repo.commit()
    first, second = repo.run(), repo.run(3)
    assert first["version"] != second["version"]
    assert second["comparison"]["differences"][0] == "edited prompt.md"


@pytest.mark.parametrize("where", ["tracked", "ignored", "no git"])
def test_a_document_that_joins_or_leaves_a_folder_is_named(project, git, where):
    repo = Repository(project, git).fill()
    project.write(
        "app.py",
        """
        from pathlib import Path
        def answer(number):
            return "".join(path.read_text() for path in sorted(Path("docs").glob("*.md")))
    """,
    )
    for number in range(1100):
        project.write(f"docs/{number:04}.md", "")
    repo.cases(1)
    project.write(".gitignore", "docs" if where == "ignored" else "")
    if where != "no git":
        repo.begin()
    repo.run()
    project.write("docs/new.md", "right")
    project.write("docs/1099.md", "more")
    (project.root / "docs/0000.md").unlink()
    differences = repo.run()["comparison"]["differences"]
    assert differences[:3] == ["edited docs/1099.md", "added docs/new.md", "removed docs/0000.md"]


@pytest.mark.parametrize("with_git", [True, False])
@pytest.mark.parametrize("put_back", [True, False])
def test_a_run_whose_prompt_changes_meanwhile_is_mixed(project, git, with_git, put_back):
    repo = Repository(project, git).fill()
    project.write_eval(f"""
        import app
        def task(number):
            if os.environ.get("EDIT") and number in (5, {10 if put_back else 5}):
                os.system(f"printf 'You sort tickets.\\\\nAnswer up to {{10 if number == 10 else 2}}\\\\n' > prompt.md")
            return app.answer(number)
        Eval("e", data=Dataset.from_file("cases.jsonl"), task=task, scorers=[scorers.exact_match()], concurrency=1)
    """)
    if with_git:
        repo.begin()
    first = repo.run()
    mixed = repo.run(env={"EDIT": "1"})
    assert (first["mixed"], mixed["mixed"], mixed["version"]) == (False, True, None)
    assert "prompt.md changed during the run" in mixed["warnings"][0]
    assert repo.run(10)["comparison"]["baseline"] == first["id"]


def test_a_branch_that_is_rebased_on_a_gain_is_held_to_it(project, repo):
    project.write("extra.py", "LESS = 0")
    project.edit("app.py", "number < limit", "number < limit - __import__('extra').LESS")
    repo.cases(100)
    repo.edit(45)
    repo.commit()
    repo.run()
    repo.git("branch", "old")
    repo.edit(65)
    repo.commit()
    credited = repo.run()
    repo.git("checkout", "old")
    project.write("extra.py", "LESS = 1")
    repo.commit()
    repo.run()
    repo.git("rebase", "main")
    project.write("extra.py", "LESS = 22")
    after = repo.run(None, "--fail-on-regression", code=1)
    assert (passed(after), after["reference"]["run"]) == (43, credited["id"])


def test_a_squashed_branch_brings_its_reference_along(project, repo):
    repo.run()
    repo.git("checkout", "-b", "feature")
    gain = repo.run(20)
    repo.commit()
    repo.git("checkout", "main")
    repo.git("merge", "--squash", "feature")
    project.write("README.md", "Now better.")
    repo.commit()
    repo.git("branch", "-D", "feature")
    assert repo.run(11, "--fail-on-regression", code=1)["reference"]["run"] == gain["id"]


def test_new_cases_do_not_make_broken_code_the_reference(project, repo):
    repo.cases(40)
    good = repo.run(200)
    project.edit("app.py", "number < limit", "number < limit and number % 10")
    repo.run()
    repo.cases(200)
    assert f"mcp-evals run e --at {good['id']}" in project.text("run")
    assert project.json("results", "reference")["run"]["id"] == good["id"]
    assert passed(repo.run(None, "--at", "reference")) == 200
    assert repo.run(None, "--fail-on-regression", code=1)["reference"]["verdict"] == "regressed"


@pytest.mark.parametrize("detached", [True, False])
def test_a_shallow_clone_with_a_restored_history_misses_the_gate(project, repo, tmp_path, detached):
    repo.run(20)
    repo.commit()
    repo.run()
    repo.edit(5)
    repo.commit()
    clone = tmp_path / "clone"
    repo.git("clone", "--depth=1", project.root.as_uri(), clone)
    if detached:
        repo.git("-C", clone, "checkout", "--detach")
    shutil.copytree(project.root / ".mcp-evals", clone / ".mcp-evals")
    assert project.run("--project", clone, "--fail-on-regression", code=1)["gates"][0]["outcome"] == "missed"


def test_dubious_ownership_is_said_with_its_remedy(project, repo):
    warning = repo.run(env={"GIT_TEST_ASSUME_DIFFERENT_OWNER": "1"})["warnings"][0]
    assert "dubious ownership" in warning
    assert f"safe.directory {project.root}" in warning


def test_no_secret_is_stored_or_shown_and_other_content_is_exact(project, repo):
    secrets = ["dotenv-7f3a9c1b", "MIIEowIBAAKCAQEA7", "s3cr3t-horse", "later-9d2c4e6a"]
    style = ".sk-fading-circle-Large2 { top: 0 }\r\n"
    project.edit(
        "app.py",
        "def answer",
        "[open(name).read() for name in ('.env', 'deploy.txt', 'db.txt', 'a.css')]\ndef answer",
    )
    (project.root / "a.css").write_bytes(style.encode())
    project.write(".env", f"COLOUR={secrets[0]}")
    project.write("deploy.txt", f"-----BEGIN RSA PRIVATE KEY-----\n{secrets[1]}")
    project.write("db.txt", f"postgres://shop:{secrets[2]}@db/shop")
    repo.git("add", "db.txt")
    repo.git("commit", "-m", "address")
    first = repo.run()
    project.write(".env", f"COLOUR={secrets[3]}")
    project.write("deploy.txt", "gone")
    project.write("db.txt", "gone")
    project.write("a.css", "")
    shown = (
        project.text("run")
        + project.text("compare", "--diff")
        + project.text("history")
        + project.text("export")
    )
    shown += project.text("run", "--at", first["id"]) + project.text("restore", first["id"])
    ours = [project.root / ".mcp-evals", os.environ["XDG_CACHE_HOME"]]
    stored = subprocess.run(
        ["grep", "-rlF", *(f"-e{one}" for one in secrets), *ours], capture_output=True, text=True
    )
    assert (stored.stdout, [one for one in secrets if one in shown]) == ("", [])
    assert "deploy.txt differs: only its hash is kept" in shown
    assert (project.root / "a.css").read_bytes() == style.encode()
    kept = project.root / ".mcp-evals/history.db-versions"
    assert {path.stat().st_mode & 0o077 for path in (kept, *kept.iterdir())} == {0}


def test_an_export_holds_no_code_and_a_folder_of_them_may_hold_other_json(project, repo):
    repo.run()
    repo.run(17)
    project.write("baselines/a-list.json", "[1]")
    project.write("baselines/broken.json", "{not json")
    project.cli("export", "-o", "baselines/e.json")
    assert "Answer up to" not in repo.read("baselines/e.json")
    assert repo.run(2, "--baseline", "baselines")["comparison"]["verdict"] == "regressed"
    project.write("baselines/e.json", repo.read("baselines/e.json")[:300])
    assert "not an exported run" in project.text("run", "--baseline", "baselines", code=2)


def test_clean_frees_what_no_kept_run_needs(project, repo):
    def kept():
        return {
            path.read_text().split()[-1]
            for path in (project.root / ".mcp-evals/history.db-versions").iterdir()
        }

    reference = repo.run(19)
    repo.run(3), repo.run(4)
    repo.edit(5)
    undo = project.json("restore", reference["id"])["undo"]
    project.cli("clean", "--yes")
    assert kept() & {"19", "3", "4", "5"} == {"19", "5"}
    project.cli("restore", undo)
    assert repo.read().endswith("to 5\n")
    project.cli("clean", "--yes", "--references")
    assert (kept(), project.sql("SELECT count(*) FROM snapshots")) == (set(), [(0,)])


def test_two_tasks_of_one_script_are_two_versions(project, repo):
    script = """
        import mcp_evals
        for task in (lambda n: 1), (lambda n: 2):
            print(mcp_evals.run(mcp_evals.Eval("s", data=[{"input": 1}], task=task)).version)
    """
    assert len(set(project.python(script).stdout.split())) == 2


@pytest.mark.parametrize("version", [1, 2])
def test_a_run_from_before_versions_is_still_a_baseline(project, version):
    from tools.history_fixture import EVAL

    (project.root / ".mcp-evals").mkdir()
    shutil.copy(ROOT / f"tests/store/fixtures/format-{version}/history.db", project.root / ".mcp-evals")
    project.write("shout_eval.py", EVAL)
    run = project.run(code=3)
    old = project.json("results", run["comparison"]["baseline"])["run"]
    assert (old["version"], run["comparison"]["paired"], bool(run["version"])) == (None, 4, True)
    assert "before there were versions" in project.text("restore", old["id"], code=2)


@pytest.mark.parametrize("version", range(1, schema.FORMAT_VERSION + 1))
def test_a_history_in_a_read_only_folder_can_be_read(project, version):
    need(shutil.which("unshare"), "unshare")
    folder, fixture = project.root / ".mcp-evals", ROOT / f"tests/store/fixtures/format-{version}"
    folder.mkdir()
    shutil.copy(fixture / "history.db", folder)
    folder.chmod(0o555)
    # Root may write anywhere, but not from a user namespace of its own.
    command = [*(["unshare", "--user"] if os.geteuid() == 0 else []), *COMMAND, "history", "--json"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert (
        json.loads(done.stdout)["total"]
        == json.loads((fixture / "answers.json").read_text())["history"]["total"]
    )
    assert os.listdir(folder) == ["history.db"]


@pytest.mark.anyio
async def test_the_tools_say_which_of_them_replace_something(project):
    async with project.server() as tools:
        listed = (await tools.client.list_tools()).tools
    assert {tool.name for tool in listed if tool.annotations.destructive_hint} == {
        "accept",
        "prompts",
        "restore",
    }
