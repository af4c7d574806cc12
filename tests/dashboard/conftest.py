import json
import shutil
from importlib.util import find_spec

import pytest

from tests.dashboard import shop as shop_project
from tests.support.needs import need


@pytest.fixture
def serve(project):
    def address(*words):
        process = project.start("serve", "--port", 0, "--no-open", "--json", *words)
        return json.loads(process.stdout.readline())["url"]

    return address


@pytest.fixture(scope="module")
def browser():
    """No wider than a module, since playwright keeps an event loop running that other tests would meet."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    need(chromium and find_spec("playwright"), "a browser: install Chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(
            executable_path=chromium, args=["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        )
        yield launched
        launched.close()


@pytest.fixture
def page(browser):
    """A test that means to be refused clears `page.errors`."""
    page = browser.new_page()
    click = page.click
    # playwright's own returns as soon as the next page has begun to arrive.
    page.click = lambda selector: (click(selector), page.wait_for_load_state())
    page.errors = errors = []
    page.on("console", lambda message: message.type == "error" and errors.append((page.url, message.text)))
    page.on("pageerror", lambda error: errors.append((page.url, error)))
    yield page
    page.close()
    assert errors == []


@pytest.fixture(scope="session")
def prepared():
    """Histories that take long to make, by name: their folder, and what making them returned."""
    return {}


@pytest.fixture
def shop(project, git, scripted, prepared, tmp_path_factory, monkeypatch):
    """Fills the project with the shop and its series of edits. It gives the runs' ids by their notes."""
    scripted.say(shop_project.model)
    monkeypatch.setenv("OPENAI_BASE_URL", scripted.endpoint()["api_base"])
    if "shop" in prepared:
        shutil.copytree(prepared["shop"][0], project.root, dirs_exist_ok=True)
    else:
        ids = shop_project.climb(project, git)
        prepared["shop"] = shutil.copytree(project.root, tmp_path_factory.mktemp("shop") / "copy"), ids
    return prepared["shop"][1]
