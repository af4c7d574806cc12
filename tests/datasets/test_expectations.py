"""The flaws of a dataset's `expected` that `check` and `run` warn of."""

import pandas
import pytest

from mcp_evals import Case, Dataset, Eval, scorers
from mcp_evals.core.holdout import is_held_out
from mcp_evals.worker.planning.expectations import Expectations
from mcp_evals.worker.planning.inspection import inspect_eval
from mcp_evals.worker.planning.reading import open_data

EXACT, LENIENT = scorers.exact_match(), scorers.exact_match(ignore_case=True, strip=True)


def definition(expected, scorer):
    return Eval("e", data=Dataset(Case(*pair) for pair in enumerate(expected)), scorers=[scorer])


@pytest.mark.parametrize(
    ("expected", "scorer", "warning"),
    [
        (["a", "b", "a"], EXACT, None),
        (["a", " "], EXACT, "1 case with a blank expected"),
        (["a", float("nan"), pandas.NA], EXACT, "2 cases with a blank expected"),
        (["a", None], EXACT, "blank (null)"),
        (["a", "#N/A"], EXACT, "mark of a missing value"),
        (["a", ""], lambda output: True, None),
        (["Late", "late"], EXACT, '"Late" / "late"'),
        (["Late", "late", "due "], LENIENT, None),
        (["Late", "late", "due "], scorers.exact_match(ignore_case=True), 'space: "due "'),
        ([{"team": "Late"}, {"team": "late", "note": "LATE"}], lambda output, expected: True, '"late". They'),
        ([["Late"], ["late"]], lambda output, expected: True, '"Late" / "late"'),
        (["late", "late."], LENIENT, '"late" / "late."'),
        (["too late", "too\xa0late", "due", "ｄｕｅ"], LENIENT, '"due" / "ｄｕｅ", "too late"'),
        (["3", " 3", "3."], scorers.numeric(), None),
    ],
)
def test_a_flaw_is_named_only_where_it_changes_a_score(expected, scorer, warning):
    checked = definition(expected, scorer)
    expectations = Expectations(checked)
    for case in checked.data:
        expectations.see(str(case.input), case)
    messages = [flaw.message for flaw in expectations.flaws()]
    assert [warning in message for message in messages] == ([True] if warning else []), messages


@pytest.mark.parametrize(
    ("expected", "scorer", "levels"),
    [
        (["five days", "a week"], scorers.field_match(), ["error"]),
        (["5", "a week"], scorers.numeric(), ["warning"]),
        (["5", "7"], scorers.numeric(), []),
    ],
)
def test_check_finds_a_scorer_that_cannot_take_the_expected(expected, scorer, levels):
    findings = inspect_eval(definition(expected, scorer), None, lambda: None).findings
    assert [finding.level for finding in findings if finding.code == "expected_unusable"] == levels


def test_check_quotes_no_held_out_case():
    names = [f"case-{number}" for number in range(20)]
    hidden = [name for name in names if is_held_out(name, 0.5)]
    cases = [
        Case("secret", "secret ", id=name) if name in hidden else Case(name, "1", id=name) for name in names
    ]
    checked = Eval("e", data=cases, scorers=[EXACT, scorers.numeric()], holdout=0.5)
    inspected = inspect_eval(checked, None, lambda: None)
    assert len(hidden) > 2
    assert (inspected.cases, [finding.code for finding in inspected.findings]) == (20, ["too_small"])


def test_a_dataframes_row_with_no_input_is_no_case():
    frame = pandas.DataFrame({"input": ["a", "", None], "expected": [1, 2, 3]})
    assert [row["expected"] for row in open_data(Eval("e", data=frame), None)] == [1, 2]
