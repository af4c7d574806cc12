"""Finds the reply that the cache holds for a call, be it the application's own or one of `llm`."""

import hashlib
from collections.abc import Callable
from typing import Any, NamedTuple

from mcp_evals.calls.messages import Body
from mcp_evals.calls.request_keys import kept_elsewhere
from mcp_evals.core.context import RunContext
from mcp_evals.store.cache import Cache


class Sample(NamedTuple):
    """One asking of a request. Another case, another trial or a repeat gets a reply of its own."""

    request_key: str
    # None outside a trial.
    case_id: str | None = None
    trial: int = 0
    # How often the trial has made the request before.
    repeat: int = 0

    @property
    def of_any_case(self) -> str:
        return f"{self.request_key}:{self.trial}:{self.repeat}:"

    @property
    def key(self) -> str:
        return self.of_any_case + ("" if self.case_id is None else _short_hash(self.case_id))


def _short_hash(case_id: str) -> str:
    return hashlib.blake2b(case_id.encode(errors="backslashreplace"), digest_size=8).hexdigest()


def find_recording(
    cache: Cache,
    run: RunContext | None,
    sample: Sample,
    key_of_release_1_1: Callable[[], str | None],
    still_holds: Callable[[Any], bool],
) -> Any:
    """The stored reply, or None.

    Release 1.1 keyed on less of a request, so its reply is taken only if it `still_holds`. It then moves to
    today's key, and answers no other request afterwards.
    """
    if stored := cache.get(sample.key):
        return stored
    old_key = key_of_release_1_1() if cache.may_have_old_keys else None
    if old_key and (stored := cache.get(old_key)) and still_holds(stored):
        cache.rename(old_key, sample.key)
        return stored
    # An application may make a call once and keep its reply, so that it falls to whichever case is first.
    if run and run.replay_only and sample.case_id and cache.get(_mark_of(run, sample.case_id)):
        return cache.get(min(cache.keys_starting(sample.of_any_case), default=""))
    return None


def keep_recording(cache: Cache, run: RunContext | None, sample: Sample, kind: str, stored: Any) -> bool:
    """False if it could not be kept."""
    if run and sample.case_id and run.recorded_cases is None:
        run.recorded_cases = set()
    return cache.put(sample.key, kind, stored)


def mark_recorded_cases(run: RunContext) -> None:
    """So that a case which needed no call of its own can be told from one that was never recorded."""
    marks = [(_mark_of(run, case_id), "case", True) for case_id in set(run.recorded_cases or ())]
    Cache.at(run.settings.cache_path).put_many(marks)


def _mark_of(run: RunContext, case_id: str) -> str:
    return f"case:{run.eval_name}:{_short_hash(case_id)}"


def warn_of_what_is_kept_elsewhere(run: RunContext, outlined: Body) -> None:
    """For a request that was replayed."""
    if things := kept_elsewhere(outlined):
        run.warn(
            f"Replayed calls name {' and '.join(things)}, in which replay cannot see a change. "
            "After one, run with --no-cache."
        )
