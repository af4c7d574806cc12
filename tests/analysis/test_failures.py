"""Grouping failures. A group's cause must be true of every case that it counts."""

import pytest

from mcp_evals.analysis.failures import group_failures

PAIR = 'expected "a", got "b"'
RUDE = "judge: The reply is rude to the customer"


@pytest.mark.parametrize(
    ("causes", "groups"),
    [
        (['expected "b", got "c"', PAIR, PAIR], [(2, PAIR), (1, 'expected "b", got "c"')]),
        (
            [f'expected "a{n}", got "b{n}"' for n in range(30)],
            [(30, 'expected "…", got "…" (values vary)')],
        ),
        (
            [PAIR, PAIR, *(f'expected "a{n}", got "other"' for n in range(9))],
            [(2, PAIR), (9, 'expected "…", got "other" (values vary)')],
        ),
        (["expected 1, got 2", "expected 3.5, got 7/14"], [(2, "expected N, got N (values vary)")]),
        (
            ['expected ["a"] in the first 2, got []', 'expected ["b"] in the first 2, got ["c"]'],
            [(2, "expected … in the first 2, got … (values vary)")],
        ),
        (
            ["KeyError 'a' at x.py:1", "KeyError 'b' at x.py:1", "KeyError 'a' at x.py:9"],
            [(2, "KeyError … at x.py:1 (wording varies)"), (1, "KeyError 'a' at x.py:9")],
        ),
        (
            [RUDE, "judge: The reply is very rude to this customer", "judge: It invents a delivery date"],
            [
                (2, "judge: The reply is rude to … customer (wording varies)"),
                (1, "judge: It invents a delivery date"),
            ],
        ),
        ([RUDE, f"{RUDE} | short: too long"], [(1, RUDE), (1, f"{RUDE} | short: too long")]),
    ],
)
def test_failures_are_grouped_under_what_they_share(causes, groups):
    found = group_failures("failed", zip(causes, range(len(causes)), strict=True))
    assert [(group.count, group.cause) for group in found] == groups


def test_a_group_whose_words_vary_keeps_its_example_s_own():
    (group,) = group_failures("errored", [("KeyError 'a' at x.py:1", 4), ("KeyError 'b' at x.py:1", 7)])
    assert (group.position, group.example) == (4, "KeyError 'a' at x.py:1")
