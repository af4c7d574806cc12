"""Data with more cases than a run may have."""

import itertools
import threading

import pytest

import mcp_evals
from mcp_evals import Case, Eval, EvalsError
from mcp_evals.support import limits
from mcp_evals.worker.planning import reading


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(limits, "CASES", 100)
    monkeypatch.setattr(reading, "_PLANNED_UNCOUNTED", 10)
    monkeypatch.setattr(reading, "_COUNTED_AT_ONCE", 7)


@pytest.mark.parametrize(
    ("data", "planned"),
    [(map(Case, range(101)), 10), (({"input": n} for n in itertools.count()), 10), ([Case(1)] * 101, 0)],
)
def test_too_many_are_refused_before_most_are_planned(data, planned):
    seen = []
    with pytest.raises(EvalsError, match="has over 100 cases"):
        seen.extend(reading.all_cases("e", data, lambda: None))
    assert len(seen) == planned


def test_cases_that_were_counted_first_arrive_whole_and_in_order():
    cases = [Case(threading.Lock() if n == 50 else n, metadata={"n": n}, id=n) for n in range(100)]
    assert list(reading.all_cases("e", iter(cases), lambda: None)) == cases


def test_endless_data_needs_a_limit(project):
    endless = Eval("e", data=lambda: map(Case, itertools.count()), scorers=[lambda: True])
    assert mcp_evals.run(endless, limit=20).cases.passed == 20
    for options in ({}, {"sample": 5}):
        with pytest.raises(EvalsError, match="Use a limit"):
            mcp_evals.run(endless, **options)
