"""The engine's pure rules, as tables: reducing trials, cache keys and resuming."""

import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from mcp_evals import Case, Median, PassAtK, PassHatK, scorer
from mcp_evals.core.context import RunContext
from mcp_evals.engine.run_order import check_unchanged
from mcp_evals.store.records import (
    CaseMarks,
    EnricherRecord,
    RunRecord,
    ScoreRecord,
    ScorerRecord,
    TrialRecord,
)
from mcp_evals.support.errors import UsageError
from mcp_evals.worker.dependencies import Dependencies
from mcp_evals.worker.spool import Item
from mcp_evals.worker.trials.reducing import reduce_facts, reduce_trials
from mcp_evals.worker.trials.result_cache import ResultCache, case_key, run_key

CRASH, ERROR, SETUP, TEARDOWN = "crash", "error", "setup", "teardown"
HARNESS = {"harness_error": True, "scorer_errors": ["s"]}


def trial(given):
    """A value, (value, passed), None for a skip, or what went wrong."""
    if given == CRASH:
        return TrialRecord(output=None, error="KeyError: 1", scores={})
    if given in (SETUP, TEARDOWN):
        scores = trial(1.0).scores if given == TEARDOWN else {}
        return TrialRecord(output=None, error="OSError: busy", scores=scores, harness_error=True)
    score = ScoreRecord(value=None, reason=None, error="ValueError: no" if given == ERROR else None)
    if isinstance(given, tuple):
        score.value, score.passed = given
    elif given != ERROR:
        score.value = given
    return TrialRecord(output="x", error=None, scores={"s": score})


@pytest.mark.parametrize(
    ("trials", "options", "status", "value", "marks"),
    [
        ([1.0], {}, "passed", 1, {}),
        ([0.9], {}, "failed", 0.9, {}),
        ([0.5], {"threshold": 0.5}, "passed", 0.5, {}),
        ([0.7, 0.7, 0.7], {"threshold": 0.7}, "passed", 0.7, {}),
        ([None], {}, "skipped", None, {}),
        ([None, 1.0], {}, "passed", 1, {}),
        ([1.0, 0.0], {}, "failed", 0.5, {"flaky": True}),
        ([CRASH], {}, "errored", 0, {"task_error": True}),
        ([CRASH, CRASH], {}, "errored", 0, {"task_error": True}),
        ([1.0, CRASH], {}, "errored", 0.5, {"task_error": True, "flaky": True}),
        ([CRASH, None], {}, "errored", 0, {"task_error": True}),
        ([SETUP], {}, "errored", None, HARNESS),
        ([SETUP, 1.0], {}, "errored", 1, HARNESS),
        ([TEARDOWN, 0.0], {}, "errored", 0.5, HARNESS | {"flaky": True}),
        ([SETUP, ERROR], {}, "errored", None, HARNESS),
        ([SETUP, CRASH, 1.0], {}, "errored", 0.5, HARNESS | {"task_error": True, "flaky": True}),
        ([(0.2, True), (0.4, False)], {}, "failed", 0.3, {"flaky": True}),
        ([ERROR], {}, "errored", None, {"scorer_errors": ["s"]}),
        ([ERROR, ERROR, 1.0], {}, "errored", 1, {"scorer_errors": ["s"]}),
        ([0.0, 1.0, 1.0], {"aggregate": Median()}, "passed", 1, {"flaky": True, "failed_trials": 1}),
        ([0.0, 1.0], {"aggregate": PassAtK()}, "passed", 1, {"flaky": True, "failed_trials": 1}),
        ([0.5], {"aggregate": PassAtK()}, "failed", 0, {}),
        ([1.0, CRASH], {"aggregate": PassHatK()}, "errored", 0, {"task_error": True, "flaky": True}),
        ([1.0, None], {"aggregate": PassAtK(k=2)}, "errored", None, {"scorer_errors": ["s"]}),
        ([(0.2, True)], {}, "passed", 0.2, {"overruled": ["s"]}),
        ([(1.0, False)], {}, "failed", 1, {"overruled": ["s"]}),
        ([(0.2, True), (0.4, True)], {}, "passed", 0.3, {"overruled": ["s"]}),
        ([(0.2, False), (0.4, False)], {"threshold": 0}, "failed", 0.3, {"overruled": ["s"]}),
    ],
)
def test_trials_reduce_to_a_verdict(trials, options, status, value, marks):
    verdict = reduce_trials([scorer(lambda: 1, name="s", **options)], [trial(one) for one in trials])
    assert (verdict.status, vars(verdict.marks)) == (status, marks)
    assert verdict.scores == ({} if value is None else {"s": pytest.approx(value)})


@pytest.mark.parametrize(
    ("trials", "cause"),
    [
        ([1.0], None),
        ([0.75, 0.25], "s: scored 0.25, needs 1"),
        ([0.0, CRASH], "KeyError 1"),
        ([0.0, ERROR], "s: ValueError no"),
        ([ERROR, CRASH], "KeyError 1"),
        ([SETUP], "OSError, with busy"),
        ([SETUP, CRASH], "KeyError 1"),
    ],
)
def test_the_cause_is_the_worst_thing_that_happened(trials, cause):
    assert reduce_trials([scorer(lambda: 1, name="s")], [trial(one) for one in trials]).cause == cause


def failing(reason=None, error=None, **given):
    return ScoreRecord(value=None if error else 0.0, reason=reason, error=error, **given)


@pytest.mark.parametrize(
    ("scores", "cause"),
    [
        ({"a": failing("expected 1, got 2")}, "expected 1, got 2"),
        ({"a": failing("too long")}, "a: too long"),
        ({"a": failing("301 words", metadata={"cause": "too long"})}, "a: too long"),
        ({"a": failing("expected 1, got 2"), "b": failing("rude")}, "a: expected 1, got 2 | b: rude"),
        (
            {"a": failing(error="KeyError: 1"), "b": failing(error="It said: no")},
            "a: KeyError 1 | b: It said: no",
        ),
        ({"a": failing(error="Timeout")}, "a: Timeout"),
        ({}, "the eval has no scorers, so its outputs are only collected"),
    ],
)
def test_the_cause_names_every_scorer_that_did_not_pass(scores, cause):
    scorers = [scorer(lambda: 1, name=name) for name in scores]
    assert reduce_trials(scorers, [TrialRecord(output="x", error=None, scores=scores)]).cause == cause


@pytest.mark.parametrize(
    ("value", "cause"), [(0.6, "Try PassAtK(threshold=0.5)"), (0.2, "scored 0.2, needs 0.5")]
)
def test_an_aggregation_that_is_stricter_than_its_scorer_is_named(value, cause):
    strict = scorer(lambda: 1, name="s", threshold=0.5, aggregate=PassAtK())
    assert reduce_trials([strict], [trial(value), trial(value)]).cause.endswith(cause)


def test_a_fact_that_is_constant_or_too_large_to_average_is_kept_as_it_is():
    trials = [trial(1.0).replace(facts={"ok": True, "huge": 10**400 + n}) for n in range(2)]
    facts = reduce_facts(trials, CaseMarks())
    assert (facts["ok"] is True, facts["huge"]) == (True, 10**400 + 1)


@pytest.mark.parametrize(("error", "marks"), [(None, {}), ("KeyError", {"condition_error": True})])
def test_a_skipped_case_has_no_score(error, marks):
    skipped = TrialRecord(output=None, error=error, scores={}, skipped="why")
    verdict = reduce_trials([scorer(lambda: 1, name="s")], [skipped])
    assert (verdict.status, verdict.cause, verdict.scores, vars(verdict.marks)) == (
        "skipped",
        "why",
        {},
        marks,
    )


def test_facts_that_vary_are_averaged_and_silent_enrichers_are_marked():
    trials = [
        trial(1.0).replace(facts={"n": 1, "text": "a"}, enrichers={"e": EnricherRecord(facts={"size": 2})}),
        trial(1.0).replace(facts={"n": 2, "text": "b"}, enrichers={"e": EnricherRecord(error="no")}),
        trial(1.0).replace(enrichers={"e": EnricherRecord(skipped=True)}),
    ]
    marks = CaseMarks()
    assert reduce_facts(trials, marks) == {"n": 1.5, "text": "b", "e": {"size": 2}}
    assert vars(marks) == {"enricher_errors": ["e"], "enricher_skips": ["e"]}


SCORER = ScorerRecord(threshold=1, aggregate="Mean", model=None, hash="h")
THEN = Dependencies(
    eval="e", eval_hash="a", code={"app.py": "1"}, scorers={"s": SCORER}, flags={"app.size": 1}, trials=1
)
CHANGES = {
    "eval": {"eval": "other"},
    "the eval file": {"eval_hash": "b"},
    "app.py": {"code": {"app.py": "2"}},
    "the scorers": {"scorers": {"s": SCORER.replace(threshold=0.5)}},
    "the flags": {"flags": {"app.size": 2}},
    "trials": {"trials": 2},
}


def test_the_result_cache_s_key_changes_with_all_that_a_result_depends_on():
    keys = [run_key(THEN.replace(**change), {}, {}) for change in ({}, *CHANGES.values())]
    keys += [run_key(THEN, {"greet": "Hi"}, {}), run_key(THEN, {}, {"small": {"input": 1}})]
    assert len(set(keys)) == len(keys)
    assert run_key(THEN.replace(), {}, {}) == keys[0]


def test_a_case_s_key_changes_with_each_of_its_parts():
    class Log(str):
        def content_version(self):
            return [str(self)]

    def key(run="r", id="c", log="1", expected=1, metadata=None):
        return case_key(run, Item(id, Case(Log(log), expected, metadata), None))

    keys = [key(), key(run="s"), key(id="d"), key(log="2"), key(expected=2), key(metadata={"a": 1})]
    assert len(set(keys)) == len(keys)
    assert key() == keys[0]


@pytest.mark.parametrize(
    ("now", "is_reused"),
    [
        ({"late.py": "1"}, True),
        ({"late.py": "2"}, False),
        ({}, False),
        ({"late.py": "1", "new.txt": "1"}, False),
    ],
)
def test_a_cached_result_is_reused_only_while_the_files_that_it_read_late_are_the_same(now, is_reused):
    files = SimpleNamespace(hashes={"app.py": "1", "late.py": "1"}, missing=["new.txt"])
    sources = SimpleNamespace(use=lambda: files, note=lambda path: None)
    with tempfile.TemporaryDirectory() as folder:
        settings = SimpleNamespace(cache_path=Path(folder, "cache.db"), prices={}, root=Path(folder))
        cache = ResultCache(RunContext(settings), THEN, sources)
        assert cache.get("key") == []
        cache.put("key", [trial(1.0)])
        files.hashes = {"app.py": "1"} | now
        assert [one.cached for one in cache.get("key")] == [True] * is_reused


RUN = RunRecord(
    id="r",
    file="e.py",
    status="interrupted",
    started_at="",
    total=1,
    data_hash="d",
    **{name: getattr(THEN, name) for name in ("eval", "eval_hash", "code", "scorers", "flags", "trials")},
)


@pytest.mark.parametrize("what", ["the eval file", "the scorers", "the flags", "the data"])
def test_resuming_after_a_change_needs_force(what):
    now, data = THEN.replace(**CHANGES.get(what, {})), "e" if what == "the data" else "d"
    with pytest.raises(UsageError, match=f"resumed: {what} changed"):
        check_unchanged(RUN, now, data, force=False)
    (warning,) = check_unchanged(RUN, now, data, force=True)
    assert what in warning


@pytest.mark.parametrize(
    ("change", "warnings"),
    [
        ({}, 0),
        (CHANGES["app.py"], 1),
        ({"code": {"app.py": "1", "new.py": "1"}}, 0),
        ({"flags": {"app.size": 1, "other.size": 2}}, 0),
    ],
)
def test_resuming_warns_of_edited_code_only(change, warnings):
    assert len(check_unchanged(RUN, THEN.replace(**change), "d", force=False)) == warnings
