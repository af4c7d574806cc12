"""What each release offered is still there. `python -m tools.surface COMMIT` adds the snapshot of one."""

import json
import subprocess
import sys

import pytest

from tests.support.needs import ROOT
from tools.surface.python_names import call_entry
from tools.surface.snapshot import losses, snapshots


def test_the_public_surface_has_only_grown():
    observed = subprocess.check_output([sys.executable, "-m", "tools.surface.observing"], cwd=ROOT)
    lost = {release: losses(then, json.loads(observed)) for release, then in snapshots().items()}
    assert {"1.0.0-1f22ba1", "1.1.0-3fefb12"} <= set(lost)
    assert lost == {release: [] for release in lost}


@pytest.mark.parametrize(
    ("later", "lost"),
    [
        (lambda a, b=1, c=2, *, k=3, more=4: None, []),
        (lambda a=0, b=1, k=3: None, []),
        (lambda a, b=1: None, ["f no longer offers k="]),
        (lambda a, c=2, b=1, *, k=3: None, ["f no longer offers 2:b"]),
        (lambda a, b, *, k=3: None, ["f now requires b"]),
    ],
)
def test_a_signature_may_grow_but_not_lose(later, lost):
    released = {"f": call_entry(lambda a, b=1, *, k=3: None)}
    assert losses(released, {"f": call_entry(later), "new": {}}) == lost


def test_a_name_that_is_gone_is_a_loss():
    assert losses({"f": {}}, {}) == ["f is gone"]
