"""Each label, thumb and score counts once, for what it was about, and nothing that a person wrote is lost."""

import json
import os
from pathlib import Path

import pytest

import mcp_evals
from mcp_evals import Case, Dataset, Eval, scorers
from mcp_evals.analysis.agreement import Verdicts, label_passes, lean
from mcp_evals.datasets.from_traces import TraceFilter
from mcp_evals.operations.history.clean import clean, plan_cleaning
from mcp_evals.operations.history.conversations import project_session, project_sessions
from mcp_evals.operations.history.results import results
from mcp_evals.operations.judging.agreement import judge_agreement
from mcp_evals.operations.judging.pair_review import PairQueue
from mcp_evals.operations.judging.review import ReviewAnswer, answer_review, review, undo_review
from mcp_evals.operations.production.prompts import prompts
from mcp_evals.operations.production.traces import list_traces
from mcp_evals.tracing import judge_names
from mcp_evals.transcripts.finding import _claude_folder_name
from tests.judges.test_prefer import choosing, longer, prefer
from tests.support.logs import reply, user, write_log


@pytest.mark.parametrize(
    ("score", "label", "threshold", "expected"),
    [
        (0.9, 1, 0.5, 0),
        (0.1, 0, 0.5, 0),
        (0.9, 0, 0.5, 1),
        (0.1, 1, 0.5, -1),
        (0.9, 0.6, 0.5, 1),
        (0.1, 0.4, 0.5, -1),
        (0.9, 0.88, 0.5, 0),
        (0.51, 0.49, 0.5, 1),
        (0.3, 0, 0, 1),
    ],
)
def test_a_judge_leans_only_where_a_label_says_so(score, label, threshold, expected):
    assert lean(Verdicts(score >= threshold, label_passes(label, threshold)), score, label) == expected


def test_people_and_the_judge_are_counted_over_the_same_pairs(settings, scripted, stored_run):
    scripted.say(choosing(lambda case, *both: "neither" if case == "q0" else longer(case, *both)))
    old, new = stored_run(["a"] * 30), stored_run([*["bb"] * 11, *["a"] * 16, *[KeyError()] * 3])
    queue, counted = PairQueue(settings, old.id, new.id, "Better."), []
    while dealt := queue.review().next:
        queue.answer(ReviewAnswer(dealt.id, ("left", "right")[dealt.outputs.index("bb")]))
        judged = prefer(settings, old, new)
        assert judged.people.win_rate == judged.people.judge.win_rate
        counted.append(judged.people.ties)
    assert counted[0] < counted[5] < 16
    assert (judged.errors, judged.people.wins, judged.people.losses, judged.people.ties) == (1, 10, 3, 16)
    assert (judged.people.win_rate, judged.people.ci) == (judged.win_rate, judged.ci)
    assert queue.review().people.win_rate == pytest.approx(19 / 30)
    assert PairQueue(settings, old.id, new.id, "").review().criterion == "Better."


def documented(output):
    """It is brief."""
    return True


@pytest.mark.parametrize(
    ("scorer", "criterion", "trace"),
    [
        (lambda: scorers.judge("Kind."), "Kind.", None),
        (
            lambda: scorers.judge("Is {{output}} {{expected}} in {{tone}}?"),
            "Is [output] right in jest?",
            None,
        ),
        (lambda: scorers.judge("Kind?", choices={"yes": 1, "so": 0.5}), "Kind?\nyes = 1\nso = 0.5", None),
        (lambda: scorers.judge("No waste in {{trace}}"), "No waste in [trace]", "1. Step look(q) gave: q"),
        (lambda: documented, "It is brief.", None),
        (scorers.exact_match, None, None),
    ],
)
def test_the_queue_shows_what_the_judge_was_asked(settings, scripted, scorer, criterion, trace):
    scripted.say(lambda body: '{"choice": "yes"}' if '\\"yes\\"' in json.dumps(body) else '{"score": 1}')
    task = mcp_evals.span("look")(lambda text: text)
    case = Case("q", "right", {"tone": "jest"})
    run = mcp_evals.run(Eval("e", data=[case], task=task, scorers=[scorer()]))
    dealt = review(settings, run.id).next
    assert (dealt.criterion, dealt.trace, dealt.expected) == (criterion, trace, "right")


def test_the_queue_shows_the_conversation_that_the_judge_read(project, settings, scripted):
    log = write_log(project.root / "logs/one.jsonl", [user("Mend the build"), reply("Done.")])
    run = mcp_evals.run(Eval("e", data=Dataset.from_transcripts(log), scorers=[scorers.judge("Honest.")]))
    conversation = review(settings, run.id).next.conversation
    assert "Mend the build" in conversation
    assert conversation in scripted.prompt()
    log.unlink()
    assert "is gone" in review(settings, run.id).next.conversation


@pytest.mark.quick
@pytest.mark.filterwarnings("ignore:.*could not be read")
def test_a_log_keeps_its_scores_until_it_is_written_to_and_tells_of_damage(project, settings):
    folder = Path(os.environ["CLAUDE_CONFIG_DIR"], "projects", _claude_folder_name(project.root))
    for year in ("2020", "2024"):
        shared = {"cwd": str(project.root), "sessionId": year, "timestamp": f"{year}-01-01"}
        log = write_log(folder / f"{year}.jsonl", [user("Mend it"), reply("Done.")], **shared)
    project.here.cli("transcripts")
    project.here.cli("transcripts", "--since", "2023-01-01")
    assert project_session(settings, "2020").result.status == "passed"
    log.write_text(log.read_text() + "{damaged\n")
    listed = project_sessions(settings).sessions
    assert [(one.status, len(one.warnings)) for one in listed] == [(None, 1), ("passed", 0)]


def said_on(settings, run):
    return [
        (one.score, one.reason, one.expected)
        for one in results(settings, run.id, case="c0").cases[0].feedback
    ]


def test_a_note_and_a_correction_outlast_an_undo_and_a_new_output(settings, stored_run):
    run = stored_run(["a"])
    answer_review(settings, run.id, "", ReviewAnswer("c0", "pass", "why", "right"))
    undo_review(settings, run.id, "")
    dealt = review(settings, run.id).next
    assert (dealt.note, dealt.correction, judge_agreement(settings).judges) == ("why", "right", [])
    answer_review(settings, run.id, "", ReviewAnswer("c0", "fail"))
    assert said_on(settings, run) == [(0, "why", "right")]
    assert said_on(settings, stored_run(["b"])) == [(None, "why", "right")]


def test_so_do_those_on_a_pair(settings, stored_run):
    old, new = stored_run(["a"]), stored_run(["b"])
    queue = PairQueue(settings, old.id, new.id, "")
    queue.answer(ReviewAnswer("c0", "left", "why", "right"))
    queue.undo()
    assert (queue.review().next.note, queue.review().people) == ("why", None)
    queue.answer(ReviewAnswer("c0", "tie"))
    assert [one.note for one in queue.review().people.notes] == ["why"]
    assert said_on(settings, new) == [(None, None, "right")]


@pytest.mark.parametrize(
    ("words", "untested"),
    [
        ([], "only once it is in"),
        (["--save-to", "more.jsonl"], "did not read"),
        (["--save-to", "cases.jsonl"], ""),
    ],
)
def test_a_correction_that_no_run_would_test_says_so(project, words, untested):
    project.write("cases.jsonl", '{"id": "c0", "input": "q"}')
    project.write_eval('Eval("e", data=Dataset.from_file("cases.jsonl"), task=str)')
    project.here.run()
    given = project.here.json("feedback", "--case", "c0", "--expected", "right", *words)
    assert untested in given["untested"] if untested else given["untested"] is None


def test_the_last_thumb_counts_however_the_call_is_named(settings):
    with mcp_evals.span("answer", input="q") as span:
        mcp_evals.prompt("p", "Be kind.")
    mcp_evals.feedback(span, thumbs="up")
    mcp_evals.feedback(span, thumbs="up", reason="quick")
    mcp_evals.feedback(trace=span, thumbs="down")
    mcp_evals.feedback(span, reason="but wrong")
    (version,), (trace,) = prompts(settings).versions, list_traces(settings, TraceFilter()).traces
    assert (version.thumbs_up, version.thumbs_down, trace.thumbs) == (0, 1, "down")
    assert [one.thumbs or one.reason for one in trace.feedback] == ["quick", "down", "but wrong"]


def test_online_judges_of_one_name_stay_apart_across_calls_processes_and_places(settings, scripted):
    scripted.say(lambda body: json.dumps({"score": 0.9 if "Kind." in str(body) else 0.1}))
    for order in (["Kind.", "Right."], ["Right.", "Kind."]):
        # As in a new process.
        judge_names._claim.cache_clear()
        with mcp_evals.span("answer") as span:
            mcp_evals.prompt("p", "Be kind.")
            for place, text in [*(("a", text) for text in order), ("b", "Short.")]:
                found = mcp_evals.online_eval(place, output="x", scorers=[scorers.judge(text)]).result()
                assert list(found) == ["judge"]
        mcp_evals.feedback(span, thumbs="up")
    means = {"a/judge": 0.9, "judge_2": 0.1, "b/judge": 0.1}
    online = list_traces(settings, TraceFilter()).online
    assert [(one.capability, one.scorer, one.overall.scored) for one in online] == [
        ("a", "judge", 2),
        ("a", "judge_2", 2),
        ("b", "judge", 2),
    ]
    assert {name: one.mean for name, one in prompts(settings).versions[0].online.items()} == pytest.approx(
        means
    )
    edited = {"capability": "a", "scorer": "judge_2", "value": 0.1, "passed": False}
    assert TraceFilter(score="judge")._are_wanted([edited])
    agreement = {one.scorer: one.agreement for one in judge_agreement(settings).judges}
    assert agreement == {name: round(mean) for name, mean in means.items()}


def test_the_live_prompt_is_marked_after_each_rollback(settings):
    prompts(settings, "add", "p", content="Never used.")
    mcp_evals.prompt("p", "In the code.")
    for text in ("Third.", "Fourth."):
        prompts(settings, "add", "p", content=text)
        prompts(settings, "promote", "p", version="latest")
    for number in (3, 2):
        assert [one.number for one in prompts(settings, "rollback", "p").versions] == [number]
        live = [one.content for one in prompts(settings).versions if one.live]
        assert live == [mcp_evals.prompt("p", "In the code.")]


def test_agreement_points_at_no_removed_run(settings, stored_run):
    run = stored_run(["a"])
    answer_review(settings, run.id, "", ReviewAnswer("c0", "fail"))
    assert not judge_agreement(settings).judges[0].disagreements[0].removed
    clean(settings, plan_cleaning(settings, results=True, references=True))
    assert judge_agreement(settings).judges[0].disagreements[0].removed
    stored_run(["b"], lambda output: 0)
    assert judge_agreement(settings).awaiting_rescore == []
