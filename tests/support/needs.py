"""What some tests need beyond the checkout."""

import os
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
IN_CI = os.environ.get("CI") == "true"

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's process handling")


def need(present, what):
    if not present:
        (pytest.fail if IN_CI else pytest.skip)(f"needs {what}")


def public_data(name):
    shared = ROOT.parent / "shared"
    if not shared.exists():
        pytest.skip("needs the public datasets in ../shared/data")
    need((shared / "data" / name).exists(), f"../shared/data/{name}")
    return shared / "data" / name
