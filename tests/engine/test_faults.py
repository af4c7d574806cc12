"""Looking at where another thread is."""

import gc
import sys
import threading

import pytest

from mcp_evals.worker import faults


@pytest.mark.parametrize("was_collecting", [True, False])
def test_no_garbage_is_collected_while_the_frames_are_taken(monkeypatch, was_collecting):
    """A collection in there can deadlock Python 3.11."""
    collecting = []
    monkeypatch.setattr(sys, "_current_frames", lambda: collecting.append(gc.isenabled()) or {})
    if not was_collecting:
        gc.disable()
    try:
        faults.frames_of_thread(threading.get_ident())
        assert (collecting, gc.isenabled()) == ([False], was_collecting)
    finally:
        gc.enable()
