import shutil
import subprocess
import sys

import pytest

from tests.support.needs import need


@pytest.fixture
def machine(tmp_path):
    if sys.platform != "linux":
        pytest.skip("needs Linux's network namespaces")
    from tests.clients.machine import PROGRAMS, UNSHARE, Machine

    need((PROGRAMS / "claude").exists(), "`npm install` in tests/clients/programs")
    need(shutil.which("unshare") and subprocess.call([*UNSHARE, "true"]) == 0, "a network namespace")
    return Machine(tmp_path.resolve() / "machine")
