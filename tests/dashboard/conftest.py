import json
import shutil
from importlib.util import find_spec

import pytest

from tests.support.needs import need


@pytest.fixture
def serve(project):
    def address(*words):
        process = project.start("serve", "--port", 0, "--no-open", "--json", *words)
        return json.loads(process.stdout.readline())["url"]

    return address


@pytest.fixture
def page():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    need(chromium and find_spec("playwright"), "a browser: install Chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        )
        page, errors = browser.new_page(), []
        page.on(
            "console", lambda message: message.type == "error" and errors.append((page.url, message.text))
        )
        page.on("pageerror", lambda error: errors.append((page.url, error)))
        yield page
        browser.close()
    assert errors == []
