"""Compares `scorers.numeric` with the math-verify library on generated answers.

Run: python tools/numeric_cross_check.py [PAIRS]
"""

import random
import sys
from collections import Counter

from math_verify import parse, verify

from mcp_evals import EvalsError, scorers

FORMS = [
    *(
        "{a}",
        "-{a}",
        "{a}.{b}",
        "{a},{b}00",
        "{a}/{c}",
        r"{a}\%",
        "{a}^{b}",
        r"{a} \times 10^{{{b}}}",
        r"{a}^\circ",
    ),
    *(r"\frac{{{a}}}{{{c}}}", r"\frac{b}{c}", r"-\dfrac{{{b}}}{{{c}}}", r"{a}\frac{{{b}}}{{{c}}}", r"\${a}"),
    *(
        r"{a}\text{{ cm}}^2",
        "x = {a}",
        "{a}+{b}",
        r"{a}\cdot{b}",
        r"\sqrt{{{b}}}",
        r"{a}\sqrt{{{b}}}",
        r"{a}\pi",
    ),
    *(
        r"\frac{{\pi}}{{{b}}}",
        "({a}, {b})",
        "{a}+{b}i",
        "{a}x+{b}",
        "{b}!",
        r"\log_{c} {a}",
        r"0.\overline{{{b}}}",
    ),
]


def main(pairs):
    draw, score, outcomes = random.Random(0), scorers.numeric(), Counter()
    for _ in range(pairs):
        # Few digits, so that wrong answers often end as the right one does.
        expected, answer = (
            draw.choice(FORMS).format(a=draw.randint(1, 3), b=draw.randint(1, 3), c=draw.randint(4, 5))
            for _ in "12"
        )
        # math-verify takes 2% for 2, as numeric does, but not for 1+1.
        if "%" in expected + answer and any(mark in expected + answer for mark in ("+", "cdot", "^")):
            continue
        output = rf"After 2 steps, the answer is $\boxed{{{answer}}}$."
        try:
            ours = score(output, expected).value == 1
        except EvalsError:
            outcomes["refused"] += 1
            continue
        theirs = verify(parse(rf"$\boxed{{{expected}}}$"), parse(output))
        outcomes["agree" if ours == theirs else "disagree"] += 1
        outcomes["equal by both"] += ours and theirs
        if ours != theirs:
            print(f"expected {expected}, got {answer}: numeric says {ours}, math-verify says {theirs}")
    print(dict(outcomes))
    return 1 if outcomes["disagree"] else 0


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 5000))
