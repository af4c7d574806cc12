"""What a run makes of tasks, data and scorers. These run in the test's process, on the real history."""

import asyncio
import dataclasses
import datetime
import itertools
import threading
import time

import numpy
import pydantic
import pytest

import mcp_evals
from mcp_evals import (
    TODO,
    Case,
    Dataset,
    Eval,
    EvalsError,
    Median,
    PassAtK,
    PassHatK,
    Score,
    enricher,
    fact,
    scorer,
    scorers,
)

pytestmark = pytest.mark.usefixtures("project")


def run(data, task=None, scoring=None, **options):
    made = mcp_evals.run(
        Eval(
            "e",
            data=data,
            task=task,
            scorers=scorers.exact_match() if scoring is None else scoring,
            **options,
        )
    )
    return made, {str(case.input): case for case in mcp_evals.results(made).cases}


async def async_task(text):
    return text.upper()


def sync_stream(text):
    yield from text.upper()


async def async_stream(text):
    for letter in text.upper():
        yield letter


class Callable:
    async def __call__(self, text):
        return text.upper()


@pytest.mark.parametrize(
    "task",
    [
        str.upper,
        async_task,
        sync_stream,
        async_stream,
        Callable(),
        lambda x: async_task(x),
        lambda x: async_stream(x),
    ],
)
def test_every_form_of_task(task):
    assert run([Case("ab", "AB"), Case("", "")], task)[0].cases.passed == 2


def test_of_other_chunks_the_last_counts():
    assert run([Case("a", {"n": 2})], lambda _: iter([{"n": 1}, {"n": 2}]))[0].cases.passed == 1


def test_a_task_is_given_case_trial_and_index():
    _, cases = run(
        [Case("a"), Case("b", metadata={"k": 5})],
        lambda x, case, trial, index: [case.metadata.get("k"), trial, index],
        trials=2,
    )
    assert [trial.output for trial in cases["b"].trials] == [[5, 0, 1], [5, 1, 1]]


async def async_data():
    return [Case("a", "a")]


async def async_generated():
    yield {"input": "a", "expected": "a"}


@pytest.mark.parametrize(
    "data",
    [
        Dataset([Case("a", "a")]),
        (Case("a", "a"),),
        lambda: [{"input": "a", "expected": "a"}],
        async_data,
        async_generated,
    ],
)
def test_every_form_of_data(data):
    assert run(data)[0].cases.passed == 1


def test_ids_survive_reordering_and_repeats_stay_apart():
    first = run([Case("a"), Case({"x": 1, "y": 2})])[1]
    made = run([Case("new"), Case({"y": 2, "x": 1}), Case("a"), Case("a")])[0]
    ids = {case.id for case in mcp_evals.results(made).cases}
    assert len(ids) == 4
    assert {case.id for case in first.values()} < ids


def test_the_ids_1_and_text_1_are_refused_before_anything_runs():
    called = []
    with pytest.raises(EvalsError, match='same id: 1, and "1"'):
        run([Case("a", id=1), Case("b", id="1")], called.append)
    assert not called


def test_an_absent_expected_is_not_none_zero_false_or_empty():
    made, cases = run([Case(value, value) for value in (None, 0, False, "")] + [Case("absent")])
    assert (made.cases.passed, made.cases.skipped) == (4, 1)
    assert not cases["absent"].has_expected


def test_an_unfilled_case_is_skipped_without_calling_the_task():
    called = []
    made, _ = run([Case("a", TODO), Case({"q": TODO}, "x")], called.append, lambda output: True)
    assert (made.cases.skipped, called) == (2, [])


@pytest.mark.parametrize("value", [float("nan"), 85, -0.1, "yes", [1], Score(2)])
def test_a_value_that_is_no_score_is_an_error_that_shows_it(value):
    made, cases = run([Case("a")], scoring=lambda output: value)
    assert (made.scorers["lambda"].mean, made.scorers["lambda"].errors, made.cases.errored) == (None, 1, 1)
    assert repr(getattr(value, "value", value)) in cases["a"].trials[0].scores["lambda"].error
    assert mcp_evals.results(made).run == made


def test_a_task_error_counts_as_zero_and_a_scorer_error_is_left_out():
    def picky(output):
        return 1 / (output == 1)

    made, _ = run([Case(n) for n in range(4)], lambda n: 1 // n * n or n, picky)
    stats = made.scorers["picky"]
    assert (stats.mean, stats.scored, stats.errors, made.cases.errored) == (0.5, 2, 2, 3)


def test_passed_overrules_the_threshold():
    _, cases = run([Case(0.2), Case(1.0)], scoring=lambda output: Score(output, passed=output < 0.5))
    assert (cases["0.2"].status, cases["1.0"].status) == ("passed", "failed")


@pytest.mark.parametrize(
    ("aggregate", "value"),
    [
        (None, 0.25),
        (Median(), 0),
        (PassAtK(), 1),
        (PassAtK(2), 0.5),
        (PassHatK(), 0),
        (PassHatK(1), 0.25),
        (max, 1),
    ],
)
def test_trials_are_reduced_per_case(aggregate, value):
    made, cases = run(
        [Case("a", 0)], lambda _, trial: trial, scorers.exact_match(aggregate=aggregate), trials=4
    )
    assert (made.scorers["exact_match"].mean, made.scorers["exact_match"].scored) == (value, 1)
    assert cases["a"].flaky


def test_k_above_the_trials_is_refused():
    with pytest.raises(EvalsError, match="trials=3"):
        run([Case("a", "a")], scoring=scorers.exact_match(aggregate=PassAtK(3)))


@pytest.mark.parametrize("asynchronous", [False, True])
def test_concurrency_is_reached_and_not_passed_and_results_stay_with_their_cases(asynchronous):
    barrier, inside, seen = threading.Barrier(4, timeout=30), set(), []

    def task(n):
        inside.add(n)
        barrier.wait()
        seen.append(len(inside))
        time.sleep((12 - n) / 200)
        inside.remove(n)
        return n

    async def awaiting(n):
        return await asyncio.to_thread(task, n)

    made, _ = run([Case(n, n) for n in range(12)], awaiting if asynchronous else task, concurrency=4)
    assert (made.cases.passed, max(seen)) == (12, 4)


def test_a_task_cannot_change_the_input_of_scorers_or_later_trials():
    def task(messages):
        messages.append("reply")
        return len(messages)

    made, _ = run([Case(["hi"], 2)], task, [scorers.exact_match(), lambda input: input == ["hi"]], trials=3)
    assert made.cases.passed == 1


class Model(pydantic.BaseModel):
    n: int


@dataclasses.dataclass
class Point:
    x: int


def circular():
    held = {}
    held["self"] = held
    return held


@pytest.mark.parametrize(
    ("output", "stored"),
    [
        (numpy.array([1, 2]), [1, 2]),
        (datetime.datetime(2026, 1, 2), "2026-01-02T00:00:00"),
        (b"\xff", "b'\\xff'"),
        (Model(n=1), {"n": 1}),
        (Point(1), {"x": 1}),
        (circular(), {"self": "<circular reference>"}),
        ("\ud800\0", "\ud800\0"),
        ({1: float("inf")}, {"1": "inf"}),
    ],
    ids=range(8),
)
def test_scorers_get_the_object_and_history_a_readable_form(output, stored):
    given = output
    made, cases = run([Case("a")], lambda _: given, lambda output: output is given)
    assert (made.cases.passed, cases["a"].trials[0].output) == (1, stored)


def test_an_output_beyond_the_limit_is_cut_visibly():
    _, cases = run([Case("a")], lambda _: "x" * 3_000_000, lambda output: len(output) == 3_000_000)
    assert cases["a"].status == "passed"
    assert cases["a"].trials[0].output.endswith("[cut: 3,000,000 characters in all]")


def test_conditions_gate_a_case_a_scorer_or_an_enricher():
    async def small(input):
        return 10 / input > 2

    made, cases = run(
        [Case(n) for n in (0, 1, 2, 3, 5)],
        scoring=[
            scorer(lambda: True, name="always"),
            scorer(lambda: True, name="odd", when=lambda input: 3 % (input - 3) == 0 and input == 2),
        ],
        when=small,
        enrich=[enricher(lambda input: {"n": input}, name="size", when=lambda input: 1 / (input - 1))],
    )
    assert {name: case.status for name, case in cases.items()} == {
        "0": "skipped",
        "1": "passed",
        "2": "passed",
        "3": "errored",
        "5": "skipped",
    }
    assert "ZeroDivisionError" in cases["0"].cause
    assert "ZeroDivisionError" in cases["1"].trials[0].enrichers["size"]["error"]
    assert (made.scorers["odd"].scored, made.scorers["odd"].errors, made.scorers["odd"].skipped) == (1, 1, 3)
    assert made.scorers["always"].scored == 3
    assert (cases["3"].facts, made.facts["size.n"]["total"]) == ({"size": {"n": 3}}, 5)


def test_a_case_s_condition_is_asked_once_for_all_trials():
    asked = itertools.count()
    _, cases = run([Case("a", "a")], when=lambda: next(asked) == 0, trials=3)
    assert (cases["a"].status, len(cases["a"].trials), next(asked)) == ("passed", 3, 1)


def test_facts_are_kept_and_totalled():
    made, cases = run([Case(1, 1), Case(2, 2)], lambda n: fact("retrieved", n * 10) or n)
    assert (cases["2"].facts, made.facts["retrieved"]["total"]) == ({"retrieved": 20}, 30)


def test_progress_counts_only_stored_cases(project):
    seen = []
    mcp_evals.run(
        Eval("e", data=[Case(n, n) for n in range(2000)], scorers=scorers.exact_match()),
        on_progress=lambda now: seen.append((now.done, project.sql("SELECT count(*) FROM cases")[0][0])),
    )
    assert seen[-1] == (2000, 2000)
    assert all(done == stored for done, stored in seen)


@pytest.mark.anyio
async def test_arun_uses_the_caller_s_loop_and_can_be_cancelled():
    loop, begun = asyncio.get_running_loop(), asyncio.Event()

    async def task(n):
        if n == "hang":
            begun.set()
            await asyncio.Event().wait()
        return asyncio.get_running_loop() is loop

    made = await mcp_evals.arun(Eval("e", data=[Case(1, True)], task=task, scorers=scorers.exact_match()))
    assert made.cases.passed == 1
    hanging = asyncio.create_task(
        mcp_evals.arun(Eval("e", data=[Case("hang")], task=task, scorers=scorers.exact_match()))
    )
    await begun.wait()
    hanging.cancel()
    with pytest.raises(asyncio.CancelledError):
        await hanging
    assert mcp_evals.results().run.status == "cancelled"


def test_a_late_result_is_dropped(project):
    made, cases = run([Case(3, 3), Case(0, 0)], lambda n: time.sleep(n) or n, timeout=1)
    assert (made.cases.errored, made.cases.passed) == (1, 1)
    assert cases["3"].trials[0].error.startswith("TimeoutError: timed out after 1 s at ")
    assert cases["3"].trials[0].output is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trials": 1001}, "trials must be a whole number from 1 to 1,000"),
        ({"concurrency": 0}, "concurrency must be"),
        ({"timeout": -1}, "timeout must be"),
        ({"data": "tickets.csv"}, "Dataset.from_file"),
        ({"scorers": [scorers.exact_match]}, r"scorers.exact_match\(\)"),
        ({"scorers": [lambda ouput: 1]}, "Did you mean output"),
        ({"scorers": [scorers.contains("a"), scorers.contains("b")]}, "Two scorers are named"),
        ({"task": lambda a, b: 1}, "nothing supplies"),
        ({"fail_under": 80}, "0.8 for 80%"),
    ],
)
def test_a_bad_definition_names_its_remedy(options, message):
    with pytest.raises(EvalsError, match=message):
        Eval("e", **{"data": [], "scorers": [scorers.exact_match()], **options})


def test_one_async_client_serves_several_runs(scripted):
    import openai

    client = openai.AsyncOpenAI(base_url=scripted.endpoint()["api_base"], max_retries=0)

    async def task(text):
        reply = await client.chat.completions.create(
            model="gpt-4o-mini", messages=[{"role": "user", "content": text}]
        )
        return reply.choices[0].message.content

    scripted.say("hello")
    assert [run([Case("hi", "hello")], task)[0].cases.passed for _ in range(3)] == [1, 1, 1]
