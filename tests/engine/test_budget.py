"""One command has one budget, however its work is divided."""

import pytest

from tests.support.applications import two_spenders

pytestmark = pytest.mark.quick


def test_workers_stop_at_a_cap_that_neither_reaches_alone(project):
    project.write_eval(two_spenders(project.root))
    run = project.run("--workers", 2, "--max-cost", 10, code=3)
    assert (run["status"], run["cost_usd"]) == ("interrupted", 12)
    assert "The budget of $10.00 was reached ($12.00 spent)" in run["message"]


def test_the_evals_of_one_command_share_the_cap(project):
    project.write_eval("""
        from mcp_evals import record_usage
        for name in "abc":
            Eval(name, data=[Case(n, None) for n in range(3)], task=lambda n: record_usage(model="m", cost_usd=1), scorers=[scorers.exact_match()], concurrency=1)
    """)
    runs = project.json("run", "--max-cost", 5, code=3)["runs"]
    assert [(run["status"], run["cost_usd"]) for run in runs] == [
        ("completed", 3),
        ("interrupted", 2),
        ("interrupted", 0),
    ]
