import pytest

from mcp_evals.project.root import dotenv, find_root
from mcp_evals.project.settings import load_settings
from mcp_evals.support.errors import SettingsError


def test_variables_win_over_the_profile_which_wins_over_the_file(project, monkeypatch):
    project.write(
        "pyproject.toml",
        "[tool.mcp-evals]\ntimeout = 1\nconcurrency = 2\nmax-retries = 3\n[tool.mcp-evals.profiles.ci]\ntimeout = 4\nconcurrency = 5",
    )
    monkeypatch.setenv("MCP_EVALS_TIMEOUT", "6")
    monkeypatch.setenv("MCP_EVALS_EXCLUDE", "a, b")
    found = load_settings(project.root, profile="ci")
    assert (found.timeout, found.concurrency, found.max_retries, found.exclude) == (6, 5, 3, ["a", "b"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("timout = 1", "Did you mean timeout"),
        ('timeout = "1"', "number of seconds"),
        ("timeout =", "not valid TOML"),
        ("prices.x = 1", "per million tokens"),
    ],
)
def test_a_bad_setting_names_its_file_and_remedy(project, text, message):
    project.write("mcp-evals.toml", text)
    with pytest.raises(SettingsError, match=rf"mcp-evals\.toml.*{message}"):
        load_settings(project.root)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_settings_and_dotenv_as_windows_saves_them(project, encoding):
    (project.root / "mcp-evals.toml").write_bytes('model = "café"\r\n'.encode(encoding))
    (project.root / ".env").write_bytes('export FIRST="café"\r\nSECOND = 007 # note\r\n'.encode(encoding))
    assert load_settings(project.root).model == "café"
    assert dotenv(project.root) == {"FIRST": "café", "SECOND": "007"}


def test_the_root_is_the_nearest_marked_folder(project, monkeypatch):
    monkeypatch.chdir(project.write("a/b/x.py", "").parent)
    assert find_root() == project.root


def test_settings_reach_a_run(project):
    project.write(
        "ci.toml", 'store = "data/h.db"\ndefault_scorers = ["exact_match"]\ntimeout = 0.3\nexclude = ["old"]'
    )
    project.write_eval("1 / 0", "old/x_eval.py")
    project.write_eval(
        'Eval("unstated", data=[Case(0.6, None)], task=time.sleep)\nEval("stated", data=[Case(0.6, None)], task=time.sleep, timeout=60)'
    )
    runs = project.json("run", "--config", "ci.toml", code=3)["runs"]
    assert [(run["cases"]["errored"], run["cases"]["passed"]) for run in runs] == [(1, 0), (0, 1)]
    assert (project.root / "data/h.db").exists()
    assert not (project.root / ".mcp-evals").exists()


def test_both_files_count_and_prices_add_up(project):
    project.write("pyproject.toml", "[tool.mcp-evals]\nmax_cost = 1\ntimeout = 2\nprices.a = {input = 1}")
    project.write("mcp-evals.toml", "timeout = 3\n[profiles.ci]\nprices.b = {input = 2}")
    found = load_settings(project.root, profile="ci")
    assert (found.max_cost, found.timeout, list(found.prices)) == (1, 3, ["a", "b"])
