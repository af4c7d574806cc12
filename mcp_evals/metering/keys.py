"""Keeps API keys out of what is stored, and lets clients be built without them when nothing is sent."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from mcp_evals.core.context import RunContext
from mcp_evals.metering.request import ModelRequest
from mcp_evals.project.settings import Settings
from mcp_evals.store.cache import Cache
from mcp_evals.support.credentials import hide

_ENTRY = "variables that held keys"
_AWS_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")
_USUAL_VARIABLES = ("OPENAI_API_KEY", "ANTHROPIC_API_KEY", "GEMINI_API_KEY", "AZURE_OPENAI_API_KEY")
# A plain word, so that it is not taken for a secret and redacted.
_STAND_IN = "unneeded"


def note_keys(run: RunContext, request: ModelRequest) -> None:
    """Redact the request's keys from now on. For replay, store the names of their variables."""
    keys = request.credentials
    known = run.shared.setdefault(note_keys, set())
    if (identity := (*keys, run.replay)) in known:
        return
    known.add(identity)
    for key in keys:
        hide(key)
    if run.replay and not run.replay_only:
        names = {name for name, value in os.environ.items() if value and value in keys}
        names.update(_AWS_VARIABLES if request.is_signed_for_aws else ())
        Cache.at(run.settings.cache_path).add_to_list(_ENTRY, "replay", names)


@contextmanager
def stand_in_keys(settings: Settings) -> Iterator[None]:
    """Give a value to each variable that held a key when the calls were recorded, and is empty now.

    Only those, since an application may choose its provider by the keys that it finds.
    """
    names = Cache.at(settings.cache_path).get(_ENTRY) or _USUAL_VARIABLES
    before = {name: os.environ.get(name) for name in names if not os.environ.get(name)}
    os.environ.update(dict.fromkeys(before, _STAND_IN))
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
