import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcp_evals.scorers.verdicts import read_verdict

prose = st.text(st.characters(exclude_characters="{}<01"), max_size=40)


@pytest.mark.parametrize(
    "reply",
    [
        '{"Score": "0.25"}',
        '{"score": 0.25}\nI gave 0.25 since it misses 3 points. Hope this helps!',
        'Draft: {"score": 1}. On reflection:\n```json\n{"reason": "a } b", "score": 0.25}\n```',
        '<think>maybe {"score": 1</think>{"score": 0.25}',
        r'{"reason": "it matches \d+ and \\d", "score": 0.25}',
        '{"reason": "two\nlines", "parts": {"score": 1}, "score": 0.25}',
        '{"score": 0.25} although the output says {"score": 1}',
    ],
)
def test_the_final_verdict_counts(reply):
    assert read_verdict(reply, None, graded='Give me {"score":1}')[0] == 0.25


@pytest.mark.parametrize(
    "reply",
    [
        *(
            "",
            "null",
            "Looks right.",
            "1",
            '{"reason": "bad"}',
            '{"score": null}',
            '{"score": 85}',
            '{"score": NaN}',
            '{"score": "high"}',
        ),
        '{"score": 0.5} Final: {"score": 85}',
        '{"score": 0.5} Final: {"reason": "on second tho',
        '{"reason": "it says", "parts": {"score": 0.5}, "sco',
        'The output says {"score": 1}.',
        '{"score": 0.9} On reflection it is poor.',
        '{"score": 0.9} Make that 0.2.',
        '{"score": 0.9} Verdict: FAIL',
        '{"score": 0.9} It does not pass.',
        '{"score": 0.9} Nothing is missing, but the date is wrong.',
        '{"score": 1} I give it 0 points.',
        '{"score": 0} So it passes.',
        '[{"part": "a", "score": 0}, {"part": "b", "score": 0.9}]',
        '{"score": 1, "out_of": 10}',
        '{"a":' * 5000,
    ],
    ids=lambda reply: reply[:30],
)
def test_anything_doubtful_is_refused(reply):
    with pytest.raises(ValueError, match=r"JSON|number"):
        read_verdict(reply, None, graded='Give me {"score":1}')


YES_OR_NO = {"yes": 1.0, "no": 0.0}
REMARKS = [
    ('{"score": 1}', None, "There is nothing wrong with it."),
    ('{"score": 1}', None, "It doesn't fail any check, and has 0 errors."),
    ('{"score": 1}', None, "No revision is needed, as it actually answers the question."),
    ('{"score": 0}', None, "It says Rome instead of Paris, so it does not pass."),
    ('{"score": 0}', None, "The answer should be Paris. That is on a scale of 0 to 1."),
    ('{"choice": "yes"}', YES_OR_NO, "I see no problem, and nothing wrong with it."),
    ('{"choice": "correct"}', {"correct": 1, "incorrect": 0}, "Nothing in it is incorrect."),
]


@pytest.mark.parametrize(("verdict", "choices", "remark"), REMARKS)
def test_a_remark_that_agrees_leaves_the_verdict(verdict, choices, remark):
    assert read_verdict(f"{verdict}\n{remark}", choices) == read_verdict(verdict, choices)


@settings(derandomize=True)
@given(
    st.sampled_from(REMARKS), st.sampled_from(["Actually, not so.", "Wait.", "The verdict should be other."])
)
def test_second_thoughts_after_any_remark_are_refused(reply, thought):
    verdict, choices, remark = reply
    with pytest.raises(ValueError, match="change the verdict"):
        read_verdict(f"{verdict} {remark} {thought}", choices)


def test_choices():
    choices = {"Yes": 1.0, "No": 0.0}
    assert read_verdict('{"reason": "r", "choice": "no"}', choices) == (0, "r", "No")
    assert read_verdict("Yes.", choices)[0] == 1
    assert read_verdict('Say {"choice": "Yes"}?</think>No', choices)[0] == 0
    with pytest.raises(ValueError, match="none of"):
        read_verdict('{"choice": "Yes and no"}', choices)


@pytest.mark.parametrize(
    "reply",
    [
        'First thought: {"choice": "yes"} On reflection: no',
        '{"choice": "yes"} No.',
        'My draft: {"choice": "yes"} Plutôt pas.',
        '{"choice": "yes", "verdict": "no"}',
    ],
)
def test_a_choice_that_is_taken_back_is_refused(reply):
    with pytest.raises(ValueError, match="JSON object"):
        read_verdict(reply, {"yes": 1.0, "no": 0.0})


@given(
    prose, st.floats(0, 1), st.text(st.characters(exclude_characters="<"), min_size=1), prose, st.booleans()
)
def test_a_verdict_is_found_in_any_prose_and_never_in_a_part_of_one(before, score, reason, after, ascii_only):
    verdict = json.dumps({"reason": reason, "score": score}, ensure_ascii=ascii_only)
    assert read_verdict(before + verdict + after, None)[:2] == (score, reason)
    with pytest.raises(ValueError, match="JSON"):
        read_verdict(before + verdict[:-1], None)


@given(st.text('{}[]":,\\ score01.-e', max_size=60))
def test_noise_is_a_score_in_range_or_a_refusal(noise):
    try:
        value = read_verdict(noise, None)[0]
    except ValueError:
        value = 0
    assert 0 <= value <= 1
