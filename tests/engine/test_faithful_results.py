"""A stored, cached, resumed or rescored result is the one that today's code would have given, or says not."""

import collections
import dataclasses
import enum
import shutil
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from uuid import UUID

import numpy
import pydantic
import pytest

import mcp_evals
from mcp_evals import Case, Eval, scorers
from mcp_evals.core.file_store import FileStore
from mcp_evals.store.records import TrialRecord
from mcp_evals.support.errors import ScorerError
from mcp_evals.support.json_text import decode, encode
from mcp_evals.worker.trials.stored_outputs import keep_output, restore
from tests.support.needs import ROOT

Point = collections.namedtuple("Point", "x y")


class Colour(enum.Enum):
    RED = "red"


@dataclasses.dataclass(frozen=True)
class Booking:
    day: date
    seats: tuple


class Answer(pydantic.BaseModel):
    text: str
    extra: object = None


class Opaque:
    def __repr__(self):
        return "<opaque>"


def stored_and_restored(output):
    trial = TrialRecord(output=None, error=None, scores={})
    keep_output(trial, output)
    return restore(TrialRecord.from_json(decode(encode(trial.to_json()))), FileStore(Path("none")))


@pytest.mark.parametrize(
    "output",
    [
        {"day": date(2026, 1, 2), "span": (1, 2)},
        [(1, [2, (3,)]), {1, 2}, None, 1.5],
        {1: "a", (2, 3): date(2026, 1, 2), "b": 2},
        [datetime(2026, 1, 2, 3, tzinfo=UTC), timedelta(days=-1, seconds=5), Decimal("3.50"), UUID(int=1)],
        [float("inf"), b"\x00\xff", Path("a/b"), Colour.RED, Point(1, (2,))],
        [Booking(date(2026, 1, 2), (1, 2))] * 2,
        {"answer": Answer(text="a", extra=(Colour.RED, Answer(text="b")))},
        collections.OrderedDict(a=(1,)),
        numpy.array([[1, 2]]),
        "text with [redacted] in it",
    ],
    ids=range(10),
)
def test_a_rescore_gets_the_value_with_its_types(output):
    assert repr(stored_and_restored(output)) == repr(output)


@pytest.mark.parametrize("output", [{"a": Opaque()}, [lambda: 1], iter([1]), (1, object())], ids=range(4))
def test_a_value_that_cannot_be_rebuilt_is_an_error(output):
    with pytest.raises(ScorerError, match="Run afresh"):
        stored_and_restored(output)


def test_redaction_changes_no_score_and_merges_no_ids(project):
    project.write(".env", "EOS_TOKEN=<|im_end|>\nDB_PASSWORD=hunter2-hunter2")
    project.write_eval("""
        outputs = ["a<|im_end|>", "hunter2-hunter2", {"hunter2-hunter2": 1}, "sk-proj-" + "Ab3" * 12]
        cases = [Case(n, id=f"sk-proj-{'Ab3' * 12}{n}") for n in range(4)]
        def clean(output): return not any(mark in str(output) for mark in ("<|", "hunter", "sk-"))
        Eval("e", data=cases, task=outputs.__getitem__, scorers=[clean])
    """)
    assert project.run()["cases"]["failed"] == 4
    again = project.run("--rescore", "latest", code=3)
    cases = project.cases()
    assert (again["cases"]["passed"], cases[0]["status"], cases[1]["status"]) == (0, "failed", "failed")
    assert cases[0]["trials"][0]["output"] == "a<|im_end|>"
    assert "held a key" in cases[3]["cause"]
    assert len({case["id"] for case in cases.values()}) == 4
    assert "hunter2" not in str(project.sql("SELECT * FROM cases"))


def test_a_rescore_keeps_a_stream_s_first_chunk(project):
    definition = Eval("e", data=[Case("ab", "ab")], task=iter, scorers=[scorers.exact_match()])
    first = mcp_evals.run(definition)
    times = [
        mcp_evals.results(run).cases[0].trials[0].first_chunk_s
        for run in (first, mcp_evals.run(definition, rescore=first))
    ]
    assert times[0] == times[1] is not None


@pytest.mark.parametrize("box", [list, set, lambda items: Answer(text="", extra=list(items))])
def test_no_trial_or_scorer_sees_another_s_changes_to_a_case(project, box):
    def take_all(input, expected, metadata):
        parts = [getattr(part, "extra", part) for part in (input, expected, metadata["notes"])]
        whole = all(parts)
        for part in parts:
            part.clear()
        return whole

    def untouched(expected):
        return len(getattr(expected, "extra", expected)) == 1

    data = [Case(box("a"), box("b"), {"notes": box("c")})]
    made = mcp_evals.run(
        Eval("e", data=data, task=lambda _: 1, scorers=[take_all, untouched], trials=4, concurrency=1)
    )
    assert made.cases.passed == 1
    assert "b" in str(mcp_evals.results(made).cases[0].expected)


def test_resuming_after_an_edit_of_a_late_import_marks_the_run(project):
    project.write("logic.py", "def answer(n): return n / (n - 1)")
    project.write_eval("""
        def task(n):
            import logic
            return logic.answer(n)
        Eval("e", data=[Case(0, 0), Case(1, 1)], task=task, scorers=[scorers.exact_match()])
    """)
    mixed = project.run(code=3)["id"]
    project.write("logic.py", "def answer(n): return n")
    assert "change to logic.py" in project.run("--resume", mixed)["warnings"][0]
    assert project.run()["comparison"] is None


def test_cached_transcript_scores_follow_all_that_they_depended_on(project):
    shutil.copytree(ROOT / "examples/sessions/logs", project.root / "logs")
    project.write("rules.py", "LEAST = 0")
    project.write("limit.txt", "1")
    project.write("prompts/a.md", "a")
    project.write_eval("""
        def strict(input):
            import rules
            return int(open("limit.txt").read()) > rules.LEAST
        Eval("e", data=Dataset.from_transcripts("logs"), scorers=[strict], depends_on=["prompts/*.md"])
    """)
    assert [project.run()["cached_cases"] for _ in range(2)] == [0, 3]
    edits = {"limit.txt": "2", "rules.py": "LEAST = 1", "prompts/b.md": "b", "mcp-evals.toml": 'model = "m"'}
    for name, text in edits.items():
        project.write(name, text)
        assert project.run()["cached_cases"] == 0, name


def test_async_data_is_read_only_as_far_as_the_limit(project):
    made = []

    async def data():
        for n in range(100_000):
            made.append(n)
            yield Case(n, n)

    definition = Eval("e", data=data, scorers=[scorers.exact_match()])
    assert mcp_evals.run(definition, limit=1).cases.passed == 1
    assert len(made) < 10
    assert mcp_evals.run(definition, limit=450).cases.passed == 450


def test_a_sample_is_random_and_stays_as_the_data_grows(project):
    def sample(size):
        definition = Eval("e", data=[Case(n, n) for n in range(size)], scorers=[scorers.exact_match()])
        made = mcp_evals.run(definition, sample=20)
        assert (made.scope, made.cases.total) == ("subset", 20)
        return {case.input for case in mcp_evals.results(made).cases}

    first = sample(200)
    assert max(first) > 100
    assert {n for n in sample(220) if n < 200} <= first
