"""`numeric` reads a number whole, or refuses it."""

import json
from contextlib import suppress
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
    "$1.5 B": "1.5e9",
    "€2 k in all": "2000",
    "USD 3m": "3e6",
    "4 m €": "4e6",
    "a 5-million deal": "5e6",
    "**5** million": "5e6",
    "5 млрд": "5e9",
    "5 тыс. рублей": "5000",
    "-US$5": "-5",
    "It is −R$ 5.": "-5",
    "-₩5": "-5",
    "SEK-5": "-5",
    "-**5**": "-5",
    "-<b>5</b>": "-5",
    "-`5`": "-5",
    "\u200e-\u200e5": "-5",
    "负5": "-5",
    "答案是負5": "-5",
    "минус 5": "-5",
    "negative $5": "-5",
    r"Put it in \boxed{}. It is 18.": "18",
    r"\boxed{ } 18": "18",
    r"\boxed{18}, written in \boxed{...}": "18",
    "*18*": "18",
    "It is *18* eggs.": "18",
    "***18***": "18",
    "18千克": "18",
    "18千米": "18",
    "共18个苹果。": "18",
    "18 яблок": "18",
    "18개": "18",
    "18 miles": "18",
    "18 milliamps": "18",
    "18 µg": "18",
    "18 T-shirts": "18",
    "a $5 bill": "5",
    "au moins 5": "5",
    "all of them (5)": "5",
    "The answer—5": "5",
    "Total -> 5": "5",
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
    *("5 M", "5 k", "5 Milliarden", "5 millones", "5 mld", "5 миллионов", "R$ 5 mi", "5 juta", "5 مليون"),
    *("5 करोड़", "5억", "5亿元", "3万5", "5多万", "1 million 5", "5 மில்லியன்", "milioni 5", "5‰"),
    *("($5)", "The net is (5 EUR).", "$(5)", "It was (5).", "-(5)", "-kr 5", "It is - 5", "—5", "▲5", "-$-5"),
    *(
        "moins 5",
        "eksi 5",
        "5 degrees below zero",
        "Balance: 5.00-",
        "正负5",
        "plus or minus 5",
        "10 минус 5",
    ),
    *(
        r"-\boxed{5}",
        r"$\boxed{5}$ million",
        "∓5",
        "- $5",
        "$5$ million",
        "5 (in millions)",
        r"\boxed{5} млн",
        r"minus \(5\) Mio",
    ),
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
        ("$1.5 B", "$1.5 M", 0),
        ("5 млрд", "5 млн", 0),
        ('Here it is: {"answer": 18}', 18, 1),
        ('Given {"eggs": 16, "eaten": 3}, it is 13.', 13, 1),
        ("<think>Perhaps 18.</think>I cannot tell.", 18, 0),
        ("So \\boxed{17}? No.</think>It is 18.", 18, 1),
        ({"answer": "<think>18</think>Unknown"}, 18, 0),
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
        ('```\n{\n  "answer": 18,\n  "confidence": 0.9\n}\n```', 18, "on="),
        ('Sure:\n```JSON\n{"answer": 18, "confidence": 0.9}\n```\nAnything else?', 0.9, "on="),
        ("I get {'answer': 18, 'confidence': 0.9}.", 18, "on="),
        ({"reasoning": "Maybe 18", "answer": "unknown"}, 18, "on="),
        ({"steps": "It could be 18", "total": None}, 18, "on="),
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
    st.integers(1, 999),
    st.sampled_from(["", "$", "US$", "€", "CHF "]),
    st.sampled_from(["{}", "**{}**", "*{}*", "\\boxed{{{}}}"]),
    st.sampled_from(["{}", "After 3 tries it is {}.", "答案是{}。", "Ответ: {}"]),
    st.sampled_from(
        [
            *("-{}", "−{}", "minus {}", "负{}", "マイナス{}", "menos {}", "√{}", "{} below zero"),
            *(
                "{} million",
                "{} B",
                "{}k",
                "{} bn",
                "{} млн",
                "{} Mrd.",
                "{}万",
                "{} 억",
                "{} लाख",
                "{} কোটি",
            ),
        ]
    ),
)
def test_a_sign_or_a_scale_changes_the_number_or_is_refused(number, currency, emphasis, frame, change):
    amount = emphasis.format(f"{currency}{number}")
    assert last_number(frame.format(amount)).value == number
    with suppress(UnreadableNumber):
        assert last_number(frame.format(change.format(amount))).value != number


def test_a_scale_is_not_left_to_the_reader_of_formulas():
    with pytest.raises(EvalsError, match="plain digits"):
        scorers.numeric(symbolic=True)("5 Millionen", 5)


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
