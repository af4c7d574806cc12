"""`numeric` reads a number whole, or refuses it."""

import json
from decimal import Decimal
from fractions import Fraction

import numpy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcp_evals import EvalsError, scorers
from mcp_evals.scorers.number_reading import UnreadableNumber, last_number
from tests.support import needs

seeded = settings(derandomize=True, max_examples=150, deadline=None)

READ = {
    "7 1/3": "22/3",
    "-2 1/2": "-5/2",
    "2 and 1/2 cups": "5/2",
    "2½": "5/2",
    "It is ¾.": "3/4",
    "-½": "-1/2",
    r"\frac34": "3/4",
    r"$-\dfrac{3}{4}$": "-3/4",
    r"\frac{-3}{4}": "-3/4",
    r"137 \frac{1}{2}": "275/2",
    "3 / 4": "3/4",
    "1.5/2": "3/4",
    "1,000/8": "125",
    "12,5": "12.5",
    "0,125": "0.125",
    "1.200,00 €": "1200",
    "1.200.000": "1200000",
    "1 200,50": "1200.5",
    "1\u202f200\u202f000": "1200000",
    "1'200": "1200",
    "12,34,567": "1234567",
    r"\$32,\!348": "32348",
    "１２．５": "12.5",
    "答案是１２，不是别的": "12",
    "١٢٫٥": "12.5",
    "10³": "1000",
    "2^{-1}": "1/2",
    "-2^2": "-4",
    "2**3": "8",
    "1.5^2": "2.25",
    "6.02 × 10²³": "602e21",
    "25 m²": "25",
    r"15\mbox{ cm}^2": "15",
    r"90^\circ": "90",
    "1.5 million people": "1500000",
    "$2.5M": "2500000",
    "5k": "5000",
    "5m": "5",
    "$-5": "-5",
    "negative 5": "-5",
    "x = - 5": "-5",
    "Answer:\n- 5 apples": "5",
    "**42**": "42",
    "_42_": "42",
    "<answer>42</answer>": "42",
    "<b>42</b>": "42",
    "Answer:42": "42",
    "Answer - 42": "42",
    "It is 42!": "42",
    "a 5-year plan": "5",
    "$5/day": "5",
    "5 kg of CO2": "5",
    "It is 42 [1][2].": "42",
    "3 + 4 × 2": "11",
    "3 + 4 = 7": "7",
    r"So \boxed{x = 5}, after 3 steps.": "5",
    r"\( 12 \)": "12",
    r"\[ \text{Total} = 12 \text{ eggs} \]": "12",
    r"\boxed{\textbf{12}}": "12",
}
REFUSED = [
    *(
        r"\sqrt[3]{8}",
        "5 ft 3 in",
        "2 hours and 3 minutes",
        "20% of 3",
        "5 or 3",
        "<3",
        "3 Mio.",
        r"\boxed{x=5, y=3}",
    ),
    *(r"6\sqrt{3}", r"\sqrt3", "√3", "sqrt(3)", "the square root of 3", r"2\pi", "2π", r"\pi", r"\log 2"),
    *(r"\frac{\pi}{2}", r"\frac{1}{x}", r"\frac{\sqrt{3}}{3}", r"1+\sqrt{2}", r"\sqrt{2}-1", r"1 \pm 2"),
    *(
        "3i",
        "5x",
        "2^x",
        "2^{1/2}",
        r"2^\frac12",
        "(1+2)/3",
        "2(3)",
        r"\boxed{5!}",
        "52_8",
        r"0.\overline{3}",
    ),
    *("(3, 4)", "(3,4)", r"\left( 3, \frac{1}{2} \right)", "[2, 5)", r"\boxed{1, -2}", "x > 5", r"x \le 5"),
    *("3:45", "2024-01-05", "1/2/2024", "1.2.3", "1,2,3", "1,23.4", "3 - 5", "1/0", "7 4/3", "5M", "5万"),
    *("5 and a half", "3 out of 4", "($1,200)", "It is eighteen.", "10 minus 5"),
]


@pytest.mark.parametrize(("text", "value"), READ.items())
def test_a_number_is_read_whole(text, value):
    assert last_number(text).value == Fraction(value)


@pytest.mark.parametrize("text", REFUSED)
def test_what_is_more_than_a_number_is_an_error_on_either_side(text):
    for output, expected in ((text, "3"), ("3", text)):
        with pytest.raises(EvalsError, match="cannot be read as a number"):
            scorers.numeric()(output, expected)


@pytest.mark.parametrize(
    ("output", "expected", "value"),
    [
        ("7 1/3", "2 1/3", 0),
        ("34", r"\frac34", 0),
        ("0.75", r"\frac34", 1),
        ("5", "12,5", 0),
        ("5 million", 5, 0),
        ("x + 5", 5, 0),
        ("x^2", 2, 0),
        ("50%", 0.5, 1),
        ("50%", 50, 1),
        ("0.5%", "50%", 0),
        (Decimal("3.50"), 3.5, 1),
        (Fraction(1, 3), "1/3", 1),
        (numpy.float32(0.1), 0.1, 1),
        ({"answer": 5, "unit": "kg"}, 5, 1),
        (None, 0, 0),
        (float("nan"), 0, 0),
    ],
)
def test_scores(output, expected, value):
    assert scorers.numeric()(output, expected).value == value


@pytest.mark.parametrize(
    ("output", "expected", "remedy"),
    [
        ({"answer": 5, "confidence": 0.9}, 5, "on="),
        ('{"answer": 5, "confidence": 0.9}', 5, "on="),
        (5, [4, 5], "any_of=True"),
        (5, "4 or 5", "several numbers"),
        (-3, "(3)", "negative"),
        (-3, "3-", "negative"),
        (6, "3!", "more than"),
        ("3!", 3, "more than"),
        ("5.00-", 5, "negative"),
        (5, "3-5", "several numbers"),
        (5, float("nan"), "missing"),
        (object(), 5, "cannot read"),
    ],
)
def test_no_number_is_picked_from_several(output, expected, remedy):
    with pytest.raises(EvalsError, match=remedy):
        scorers.numeric()(output, expected)


def spellings(whole, cents):
    grouped = f"{whole:,}"
    yield f"{whole}.{cents:02}"
    yield f"${grouped}.{cents:02}"
    yield f"{grouped.replace(',', '.')},{cents:02}"
    yield f"{grouped.replace(',', ' ')},{cents:02}"
    yield f"{grouped.replace(',', '{,}')}.{cents:02}"
    yield f"{whole}.{cents:02}".translate(str.maketrans("0123456789.", "０１２３４５６７８９．"))
    yield f"{whole * 100 + cents}/100"
    yield rf"\frac{{{whole * 100 + cents}}}{{100}}"
    yield f"{whole * 100 + cents}e-2"
    if cents:
        yield f"{whole} {cents}/100"


@seeded
@given(
    st.integers(0, 10**12),
    st.integers(0, 99),
    st.sampled_from(["", "-", "−"]),
    st.sampled_from(["{}", "After 3 tries it is {}.", "**{}** kg", "x = {}\n", "Step 2: \\boxed{{{}}}"]),
)
def test_every_spelling_of_a_number_gives_that_number(whole, cents, sign, frame):
    value = (whole + Fraction(cents, 100)) * (-1 if sign else 1)
    for text in spellings(whole, cents):
        assert last_number(frame.format(sign + text)).value == value, text


@seeded
@given(
    st.lists(st.sampled_from([*"0123456789 .,-/^{}()%e½²", "\\frac", "\\boxed{", " million"]), max_size=25)
)
def test_noise_is_a_number_or_a_refusal_and_never_a_crash(pieces):
    try:
        number = last_number("".join(pieces))
    except UnreadableNumber:
        return
    assert number is None or isinstance(number.value, Fraction)


def test_gsm8k_gives_its_publishers_label_for_every_answer():
    rows = map(json.loads, needs.public_data("gsm8k/solutions.jsonl").read_text().splitlines())
    score, passed = scorers.numeric(), {"175b_finetuning": 0, "175b_verification": 0}
    for row in rows:
        for model in passed:
            value = score(row[model]["solution"], row["ground_truth"]).value
            assert value == row[model]["is_correct"]
            passed[model] += value
    assert list(passed.values()) == [458, 742]


def test_symbolic_answers_are_compared_by_math_verify():
    score = scorers.numeric(symbolic=True)
    outputs = [r"So \boxed{\sqrt{108}}.", "The answer is 6√3", r"\sqrt{3}", "3"]
    assert [score(output, r"6\sqrt{3}").value for output in outputs] == [1, 1, 0, 0]
    assert score(r"\sqrt{4}", 2).value == 1
    assert score.problem_with(r"6\sqrt{3}") is None
