"""Replay needs a stand-in for each variable that held a key, however many were first used at once."""

import os
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

from mcp_evals.metering.keys import note_keys, stand_in_keys


def test_keys_that_are_noted_at_once_all_get_a_stand_in(tmp_path, monkeypatch):
    keys = {f"PROVIDER_{number}_KEY": f"made-up-key-of-provider-{number:03}" for number in range(40)}
    settings = SimpleNamespace(cache_path=tmp_path / "cache.db")
    run = SimpleNamespace(shared={}, replay=True, replay_only=False, settings=settings)
    requests = [SimpleNamespace(credentials=[key], is_signed_for_aws=False) for key in keys.values()]
    with monkeypatch.context() as patched:
        for name, key in keys.items():
            patched.setenv(name, key)
        with ThreadPoolExecutor(8) as threads:
            list(threads.map(note_keys, [run] * len(requests), requests))
    with stand_in_keys(settings):
        assert [name for name in keys if name not in os.environ] == []
