import json
import random

import pytest

import mcp_evals
from mcp_evals.operations.history.clean import clean, plan_cleaning
from mcp_evals.operations.history.results import results
from mcp_evals.operations.judging.agreement import judge_agreement
from mcp_evals.operations.judging.label_files import import_labels
from mcp_evals.operations.judging.review import ReviewAnswer, answer_review, review, undo_review
from mcp_evals.support.errors import DataError, UsageError
from tests.support.needs import public_data

# People pass "good", and the lenient judge passes twice as many.
OUTPUTS = [f"{word} {n}" for n in range(50) for word in ("good", "vague", "bad", "wrong")]


def lenient(output):
    return output.startswith(("good", "vague"))


def strict(output):
    return output.startswith("good")


@pytest.fixture
def label(project, settings):
    def import_(run, numbers=range(60), **options):
        rows = "".join(f"c{n},{int(strict(OUTPUTS[n]))}\n" for n in numbers)
        return import_labels(
            settings, project.write("labels.csv", f"case,score\n{rows}"), run=run.id, **options
        )

    return import_


def corrected(settings, run):
    return results(settings, run.id, limit=0).run.scorers["good"].corrected


def answer_next(settings, run, count):
    dealt = []
    for _ in range(count):
        dealt.append(review(settings, run.id).next)
        answer_review(
            settings,
            run.id,
            "",
            ReviewAnswer(dealt[-1].id, "pass" if strict(dealt[-1].outputs[0]) else "fail"),
        )
    return [one.id for one in dealt]


def test_the_rates_on_nq301_match_its_table(project, settings, stored_run):
    rows = [json.loads(line) for line in public_data("nq301/verdicts.jsonl").read_text("utf-8").splitlines()]
    run = stored_run(
        [row["answer"] for row in rows], lambda metadata: metadata["gpt4"], metadata=rows.__getitem__
    )
    labels = [json.dumps({"case": f"c{n}", "score": row["people"]}) for n, row in enumerate(rows)]
    project.write("sample.jsonl", "\n".join(random.Random(0).sample(labels, 100)))
    project.write("all.jsonl", "\n".join(labels))
    project.cli("feedback", "--run", run.id, "--scorer", "good", "--file", "sample.jsonl", "--random-sample")
    (judge,) = project.json("feedback", "--file", "all.jsonl")["judges"]
    assert (judge["true_positive_rate"]["rate"], judge["true_negative_rate"]["rate"]) == (
        676 / 814,
        579 / 665,
    )
    found = project.json("results", run.id, "--limit", 0)["run"]["scorers"]["good"]["corrected"]
    assert (set(found), found["labels"]) == ({"mean", "ci", "labels"}, 100)
    assert found["ci"][0] < 0.550 < found["ci"][1] < found["ci"][0] + 0.85 * 0.194


def test_only_peoples_random_labels_for_this_version_correct_the_score(settings, stored_run, label):
    run = stored_run(OUTPUTS, lenient)
    label(run)
    label(run, source="model", random_sample=True)
    label(run, range(20), random_sample=True)
    assert corrected(settings, run) is None
    label(run, range(20, 60), random_sample=True)
    found = corrected(settings, run)
    assert (run.scorers["good"].mean, found.mean, found.labels) == (0.5, 0.25, 60)
    for n in range(1, 200, 4):
        mcp_evals.feedback(case=f"c{n}", score=1)
    assert corrected(settings, run) == found
    assert corrected(settings, stored_run(OUTPUTS, strict)) is None


def test_cases_that_crashed_count_as_failures_in_the_corrected_score(settings, stored_run, label):
    run = stored_run([*OUTPUTS, *[ValueError()] * 50], lenient)
    label(run, random_sample=True)
    found = corrected(settings, run)
    assert (run.scorers["good"].mean, found.mean) == pytest.approx((100 / 250, 50 / 250))


def test_labels_follow_their_output_and_say_nothing_of_others(settings, stored_run, label):
    first = stored_run(OUTPUTS, lenient)
    label(first, random_sample=True)
    found = corrected(settings, first)
    edited = stored_run([*(f"{text}!" for text in OUTPUTS[:8]), *OUTPUTS[8:]], lenient)
    assert [len(results(settings, edited.id, case=name).cases[0].feedback) for name in ("c7", "c8")] == [0, 1]
    wider = corrected(settings, edited)
    assert (wider.labels, wider.ci[0] < found.ci[0], wider.ci[1] > found.ci[1]) == (52, True, True)
    # The good outputs are those that stay, so their labels alone would read far too high.
    assert (
        corrected(settings, stored_run([text if strict(text) else f"{text}!" for text in OUTPUTS], lenient))
        is None
    )
    assert corrected(settings, stored_run(OUTPUTS, lenient, inputs=[f"new {n}" for n in range(200)])) is None
    assert corrected(settings, stored_run(OUTPUTS * 2, lenient)) is None
    clean(settings, plan_cleaning(settings, results=True))
    assert judge_agreement(settings).judges[0].agreement == 0.75
    assert stored_run(OUTPUTS, lenient).scorers["good"].corrected == found


def test_a_mended_judge_is_measured_on_labels_that_were_never_listed(settings, stored_run, label):
    (before,) = label(stored_run(OUTPUTS, lenient), range(200)).judges
    hidden = round(before.held_back.labels * (1 - before.held_back.rate))
    assert (len(before.disagreements) + hidden, hidden > 15) == (50, True)
    memorised = frozenset(OUTPUTS[int(one.subject_id[1:])] for one in before.disagreements)
    stored_run(OUTPUTS, lambda output: lenient(output) and output not in memorised)
    (after,) = judge_agreement(settings).judges
    assert (after.disagreements, after.held_back, after.held_back_before) == (
        [],
        before.held_back,
        before.held_back,
    )
    stored_run([f"{text}!" for text in OUTPUTS], strict)
    report = judge_agreement(settings)
    assert (report.judges, report.awaiting_rescore[0].labels) == ([], 200)
    stored_run(OUTPUTS, strict)
    assert judge_agreement(settings).judges[0].held_back.rate == 1


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("case,score\nc0,1\nc,1", "labels.csv:3 names the case"),
        ("case,score\nc0,1\nc1,5", "labels.csv:3 has the score"),
        ("case,score\nc0,1\nc1,nan", "labels.csv:3 has the score"),
        ("case,score\nc0,1\nc0,0", "different scores"),
        ("case,verdict\nc0,1", "score"),
        ("case,score\n", "no labels"),
    ],
)
def test_a_faulty_file_imports_nothing(project, settings, stored_run, rows, words):
    stored_run(OUTPUTS[:2], lenient)
    with pytest.raises(DataError, match=words):
        import_labels(settings, project.write("labels.csv", rows))
    assert judge_agreement(settings).judges == []


def test_a_spreadsheets_file_is_read(project, settings, stored_run):
    stored_run([*OUTPUTS[:4], ValueError()], lenient)
    file = project.write(
        "labels.csv", "\ufeffCase;Score;Note\nc0;TRUE;\nc1 ;fail;too vague\nc2;0,0;\nc3;;\nc4;0;\n"
    )
    found = import_labels(settings, file)
    assert (found.imported, found.blank, found.unscored) == (3, 1, 1)
    assert [(one.subject_id, one.reason) for one in found.judges[0].disagreements] == [("c1", "too vague")]


def test_the_queue_deals_at_random_and_asks_again_only_for_changed_outputs(settings, stored_run):
    first = stored_run(OUTPUTS, lenient)
    dealt = answer_next(settings, first, 31)
    assert max(int(name[1:]) for name in dealt) > 100
    with pytest.raises(UsageError, match="answered already"):
        answer_review(settings, first.id, "", ReviewAnswer(dealt[0], "pass"))
    undo_review(settings, first.id, "")
    state = review(settings, first.id)
    assert (state.next.id, state.corrected.labels, state.check.agreement.labels) == (dealt[-1], 30, 30)
    changed = [f"{text}!" if f"c{n}" == dealt[3] else text for n, text in enumerate(OUTPUTS)]
    assert answer_next(settings, stored_run(changed, lenient), 2) == [dealt[3], dealt[-1]]
    grown = stored_run(changed + OUTPUTS, lenient)
    assert corrected(settings, grown) is None
    assert not set(answer_next(settings, grown, 25)) & set(dealt)
    assert corrected(settings, grown).labels > 35


@pytest.mark.anyio
async def test_replies_say_how_a_judge_stands_and_never_show_held_back_labels(project, settings, scripted):
    scripted.say(lambda body: json.dumps({"reason": "fine", "score": int("bad " not in str(body))}))
    cases = f"[Case(text, id=f'c{{n}}') for n, text in enumerate({OUTPUTS[:60]})]"
    project.write_eval(f"Eval('e', data={cases}, scorers=[scorers.judge('Helpful.')])")
    project.write(
        "labels.csv", "case,score\n" + "".join(f"c{n},{int(strict(OUTPUTS[n]))}\n" for n in range(60))
    )
    async with project.server() as tools:
        assert "unchecked against people" in await tools.text("run")
        assert "outside the project" in await tools.text("feedback", file="../labels.csv", error=True)
        assert "a model's labels" in await tools.text("feedback", file="labels.csv", random_sample=True)
        assert "unchecked against people" in await tools.text("run")
        assert "rescore=" in await tools.text(
            "feedback", file="labels.csv", random_sample=True, source="person"
        )
        assert "disagrees with people on 50% of 60 labels; people would pass 0.250" in await tools.text("run")
        ((held_back,), *_) = project.sql("SELECT subject_id FROM feedback WHERE held_back")
        assert "from a person" not in await tools.text("results", case=held_back)
        assert "from a person" in await tools.text("results", case="c1")
