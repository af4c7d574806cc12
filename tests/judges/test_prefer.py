import json
import re
import threading

import pytest
from PIL import Image

from mcp_evals.core.options import RunOptions
from mcp_evals.engine.handshake import Stop
from mcp_evals.operations.history.clean import clean, plan_cleaning
from mcp_evals.operations.history.results import results
from mcp_evals.operations.judging.agreement import judge_agreement
from mcp_evals.operations.judging.label_files import import_labels
from mcp_evals.operations.judging.pair_review import PairQueue
from mcp_evals.operations.judging.prefer import Judging, PreferRequest
from mcp_evals.operations.judging.preferences import list_preferences, preference
from mcp_evals.operations.judging.review import ReviewAnswer, review
from mcp_evals.project.settings import load_settings
from mcp_evals.support.errors import EvalsError
from tests.support.needs import public_data
from tests.support.project import eventually
from tests.support.scripted import Fail


def shown(body):
    question = body["messages"][1]["content"]
    return [
        re.search(f"<{tag}>\n(.*?)\n</{tag}>", question, re.DOTALL)[1]
        for tag in ("input", "output_A", "output_B")
    ]


def choosing(choose):
    return lambda body: json.dumps({"reason": "because", "choice": choose(*shown(body))})


def longer(_, first, second):
    return "A" if len(first) > len(second) else "B"


def prefer(settings, old, new, criterion="Better.", **options):
    judging = Judging(settings, PreferRequest(old.id, new.id, criterion, RunOptions(**options)))
    judging.carry_out(Stop())
    return preference(settings, judging.record.id, limit=100)


def counts(found):
    return found.wins, found.losses, found.ties, found.flips


def test_gpt4s_recorded_choices_on_llmbar(settings, scripted, stored_run):
    rows = [json.loads(line) for line in public_data("llmbar/natural.jsonl").read_text("utf-8").splitlines()]
    recorded = {}
    for row in rows:
        recorded[row["input"], row["output_1"], row["output_2"]] = "AB"[int(row["gpt4_1_first"]) - 1]
        recorded[row["input"], row["output_2"], row["output_1"]] = "BA"[int(row["gpt4_2_first"]) - 1]
    scripted.say(choosing(lambda *question: recorded[question]))
    inputs = [row["input"] for row in rows]
    old, new = (stored_run([row[side] for row in rows], inputs=inputs) for side in ("output_1", "output_2"))
    found = prefer(settings, old, new)
    assert counts(found) == (55, 40, 5, 5)
    # scipy.stats.binomtest(55, 95).pvalue
    assert (found.win_rate, found.p_value) == pytest.approx((0.575, 0.1505), abs=1e-4)
    assert found.ci[0] < 0.5 < found.ci[1]
    assert (found.verdict, found.warnings, len(scripted.requests)) == ("inconclusive", [], 200)
    assert found.cost_usd == pytest.approx(200 * 0.00021)
    swapped = prefer(settings, new, old)
    assert (counts(swapped), swapped.cost_usd, len(scripted.requests)) == ((40, 55, 5, 5), 0, 200)


def test_a_judge_that_always_says_a_gives_only_ties(settings, scripted, stored_run):
    scripted.say(choosing(lambda *_: "A"))
    found = prefer(settings, stored_run(["a"] * 10), stored_run(["b"] * 10))
    assert (counts(found), found.win_rate, found.verdict) == ((0, 0, 10, 10), 0.5, "inconclusive")
    assert "changed with the order in 10 of 10" in found.warnings[0]


def test_equal_outputs_cost_nothing(settings, scripted, stored_run):
    found = prefer(settings, stored_run([{"a": 1, "b": 2}] * 3), stored_run([{"b": 2, "a": 1}] * 3))
    assert (counts(found), found.verdict, scripted.requests) == ((0, 0, 3, 0), "identical", [])


def test_length_crashes_and_unreadable_answers_are_all_named(settings, scripted, stored_run):
    scripted.say(
        choosing(lambda question, *outputs: "neither" if question == "q0" else longer(question, *outputs))
    )
    old = stored_run([*["short"] * 12, ValueError("both")])
    new = stored_run(["other", ValueError("broke"), *["much longer"] * 10, ValueError("both"), "new case"])
    found = prefer(settings, old, new)
    assert (counts(found), found.errors, found.verdict, found.exit_code) == ((10, 1, 0, 0), 1, "improved", 3)
    for words in (
        "1 pair could not be judged",
        "longer output won 10 of 10",
        "raised on 1 case",
        "2 cases made no",
    ):
        assert words in " ".join(found.warnings)
    assert [pair.outcome for pair in found.cases[:3]] == ["win", "loss", "win"]


def test_wins_within_two_clusters_are_no_evidence(settings, scripted, stored_run):
    scripted.say(choosing(longer))
    old, new = (
        stored_run([text] * 12, metadata=lambda n: {"doc": n % 2}, cluster_by="doc") for text in ("a", "bb")
    )
    found = prefer(settings, old, new)
    assert (found.wins, found.verdict) == (12, "inconclusive")


def test_it_stops_at_the_budget_and_goes_on_from_the_cache(settings, scripted, stored_run):
    scripted.say(choosing(longer))
    old, new = stored_run(["a"] * 20), stored_run(["bb"] * 20)
    found = prefer(settings, old, new, max_cost=0.002, concurrency=1)
    assert (found.status, found.wins, found.exit_code, len(scripted.requests)) == ("interrupted", 5, 3, 10)
    assert "budget" in found.message
    assert (prefer(settings, old, new).wins, len(scripted.requests)) == (20, 40)
    clean(settings, plan_cleaning(settings, results=True))
    assert list_preferences(settings).preferences == []


def test_what_cannot_work_is_refused_or_stops_it(settings, scripted, stored_run):
    old, new, other = stored_run(["a"]), stored_run(["b"]), stored_run(["a"], inputs=["another"])
    for candidate, criterion, options, words in [
        (new, " ", {}, "needs a criterion"),
        (new, "Is {{output}} good?", {}, "always shown both"),
        (other, "Better.", {}, "share no case"),
        (new, "Better.", {"judge_model": "openai/unpriced", "max_cost": 1}, "price"),
    ]:
        with pytest.raises(EvalsError, match=words):
            prefer(settings, old, candidate, criterion, **options)
    assert (list_preferences(settings).preferences, scripted.requests) == ([], [])
    scripted.say(Fail(401))
    found = prefer(settings, old, new)
    assert (found.status, found.done, "rejected" in found.message) == ("failed", 0, True)


def test_peoples_choices_are_blind_and_are_set_beside_the_judges(settings, scripted, stored_run):
    scripted.say(choosing(longer))
    old, new = stored_run(["a"] * 21), stored_run([*["bb"] * 20, "a"])
    queue, sides = PairQueue(settings, old.id, new.id, "Better."), []
    while dealt := queue.review().next:
        sides.append(("left", "right")[dealt.outputs.index("bb")])
        queue.answer(
            ReviewAnswer(dealt.id, sides[-1] if len(sides) > 2 else "tie", "why" if len(sides) == 3 else None)
        )
    assert set(sides) == {"left", "right"}
    queue.undo()
    people = prefer(settings, old, new).people
    assert (people.wins, people.ties, people.judge_agreement.rate) == (17, 3, pytest.approx(17 / 19))
    assert [(one.outcome, one.note) for one in people.notes] == [("win", "why")]
    assert PairQueue(settings, new.id, old.id, "Better.").review().people.losses == 17


@pytest.mark.anyio
async def test_over_mcp_it_outlives_its_call_and_takes_its_key_from_dotenv(
    project, settings, scripted, stored_run, monkeypatch
):
    released = threading.Event()
    scripted.say(lambda body: released.wait(60) and choosing(longer)(body))
    old, new = stored_run(["a"] * 40), stored_run(["b" * 500] * 40)
    monkeypatch.delenv("OPENAI_API_KEY")
    async with project.server() as tools:
        assert "no API key" in await tools.text("prefer", criterion="Fuller.", error=True)
        project.write(".env", "OPENAI_API_KEY=test-key-1")
        assert (await tools.json("prefer", criterion="Fuller.", wait=0))["status"] == "running"
        eventually(lambda: scripted.requests)
        assert re.search("CANCELLED.*cost unknown|cost unknown.*CANCELLED", await tools.text("cancel"))
        begun = await tools.json("prefer", baseline=old.id, candidate=new.id, criterion="Fuller.", wait=0)
        released.set()
        text = await tools.text("results", run=begun["id"], wait=60)
        assert f"B ({new.id}) against A ({old.id}), improved: 40 wins, 0 losses" in text
        assert len(text) < 4000
        released.clear()
        calls = len(scripted.requests)
        abandoned = await tools.json("prefer", criterion="Shorter.", wait=0)
        eventually(lambda: len(scripted.requests) > calls)
    eventually(lambda: preference(settings, abandoned["id"]).status == "interrupted")
    released.set()
    assert project.json("results", begun["id"])["wins"] == 40
    assert project.json("prefer", old.id, new.id, "--criterion", "Fuller.")["cost_usd"] == 0


def test_a_real_local_model_answers_in_the_form_that_is_asked_for(project, stored_run, local_models):
    old, new = stored_run(["Go away."]), stored_run(["Glad to help!"])
    project.write("mcp-evals.toml", f'model = "hosted_vllm/smollm2"\napi_base = "{local_models["chat"]}"')
    found = prefer(load_settings(project.root), old, new, "The reply is polite.")
    assert (found.status, found.errors, found.wins + found.losses + found.ties) == ("completed", 0, 1)


def test_held_out_cases_reach_no_judge_queue_or_report(project, settings, scripted, stored_run):
    scripted.say(choosing(longer))
    before = stored_run(["a"] * 40, lambda output: 0)
    import_labels(
        settings, project.write("labels.csv", "case,score\n" + "".join(f"c{n},1\n" for n in range(40)))
    )
    new = stored_run(["bb"] * 40, lambda output: 0, holdout=0.5)
    shown_ids = {case.id for case in results(settings, new.id, limit=None).cases}
    assert 10 < len(shown_ids) < 30
    assert {pair.id for pair in prefer(settings, before, new).cases} == shown_ids
    assert review(settings, new.id).total == len(shown_ids)
    (judge,) = judge_agreement(settings).judges
    assert judge.labels == len(shown_ids)
    assert {one.subject_id for one in judge.disagreements} <= shown_ids


def test_the_judge_gets_images_as_images_and_a_criterion_with_the_cases_fields(
    settings, scripted, stored_run
):
    scripted.say('{"reason": "alike", "choice": "tie"}')
    old, new = (
        stored_run([Image.new("RGB", (4, 4), colour)], metadata=lambda _: {"wanted": "warm"})
        for colour in ("red", "blue")
    )
    assert counts(prefer(settings, old, new, "It is {{wanted}}.")) == (0, 0, 1, 0)
    first, second = (
        [part["image_url"] for part in body["messages"][1]["content"] if "image_url" in part]
        for body in scripted.requests
    )
    assert first == second[::-1] != second
    assert "It is warm." in scripted.prompt()
