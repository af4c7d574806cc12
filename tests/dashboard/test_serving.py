import json
import re
import socket
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from starlette.testclient import TestClient

from mcp_evals.dashboard.app import Dashboard
from mcp_evals.project.settings import load_settings


def fetch(home, path, body=None, **headers):
    connection = HTTPConnection(urlsplit(home).netloc)
    connection.request("GET" if body is None else "POST", path, body, headers)
    with connection.getresponse() as response:
        return response.status, response.read().decode()


@pytest.fixture
def two_runs(project):
    project.write_eval("Eval('e', data=[Case(1, 1, id='a'), Case(2, 3)], scorers=[scorers.exact_match()])")
    return project.run()["id"], project.run()["id"]


def test_the_api_has_the_command_line_s_shapes(project, two_runs, serve):
    home, (first, second) = serve(), two_runs
    same = {
        "/api/runs": ["history"],
        f"/api/runs/{first}": ["results", first],
        f"/api/runs/{first}/case?id=a": ["results", first, "--case", "a"],
        f"/api/compare?baseline={first}&candidate={second}": ["compare", first, second, "--diff"],
        "/api/traces": ["traces"],
        "/api/prompts": ["prompts"],
    }
    for path, words in same.items():
        assert json.loads(fetch(home, path)[1]) == project.json(*words)
    refusals = {
        "/runs/nope": (404, "There is no run"),
        "/api/runs/nope": (404, '{"error"'),
        "/runs?offset=-1": (400, "whole number"),
        "/nope": (404, "no page"),
    }
    for path, (status, words) in refusals.items():
        got = fetch(home, path)
        assert (got[0], words in got[1]) == (status, True)


def test_other_sites_can_neither_read_nor_change_anything(project, two_runs, serve):
    home, rerun = serve(), "/runs/latest/rerun"
    assert home.startswith("http://127.0.0.1:")
    token = re.search(r'name="token" value="(.+?)"', fetch(home, "/runs/latest")[1])[1]
    assert fetch(home, "/api/runs", Host="other.example")[0] == 403
    assert fetch(home, "/api/runs", Origin="http://other.example")[0] == 403
    assert fetch(home, rerun)[0] == 405
    assert fetch(home, rerun, "token=guess")[0] == 403
    assert fetch(home, rerun, f"token={token}", Origin="null")[0] == 403
    assert fetch(home, "/compare?baseline=../export.json")[0] == 400
    assert project.json("history")["total"] == 2
    assert fetch(home, "/feedback", f"token={token}&case=a&thumbs=up", Origin=home.rstrip("/"))[0] == 303


def test_beyond_loopback_a_token_is_needed(project):
    """In memory, since no test may listen beyond loopback."""
    browser = TestClient(
        Dashboard(lambda: load_settings(project.root), "secret").app, "http://office.example"
    )
    assert [browser.get(path).status_code for path in ("/", "/api/runs?token=guess", "/static/app.js")] == [
        401
    ] * 3
    assert browser.get("/api/runs", headers={"Authorization": "Bearer secret"}).status_code == 200
    assert browser.get("/?token=secret", headers={"Accept": "text/html"}).url == "http://office.example/"
    assert browser.get("/runs").status_code == 200


def test_a_taken_port_and_a_missing_history_are_explained(project):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        text = project.text("serve", "--no-open", "--port", taken.getsockname()[1], code=2)
    assert "is taken. Choose another with --port" in text
    assert "There is no history" in text
    assert not (project.root / ".mcp-evals").exists()
