import json

import pytest


@pytest.fixture
def serve(project):
    def address(*words):
        process = project.start("serve", "--port", 0, "--no-open", "--json", *words)
        return json.loads(process.stdout.readline())["url"]

    return address
