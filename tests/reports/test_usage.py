"""What the replies say of tokens and cost."""

import mcp_evals
from mcp_evals import Case, Eval, record_usage
from mcp_evals.json_models.runs import RunOutcome
from mcp_evals.reports.audience import SHELL
from mcp_evals.reports.outcomes import outcome_text


def test_a_run_and_a_case_count_input_and_output_tokens(project):
    def task(n):
        record_usage(model="small", input_tokens=1000, output_tokens=30, cost_usd=0.25)

    def judged(output):
        record_usage(model="large", input_tokens=200, output_tokens=4, cost_usd=0.5)
        return True

    run = mcp_evals.run(Eval("e", data=[Case(1, id="one"), Case(2)], task=task, scorers=[judged]))
    assert run.tokens == 2468
    reply = outcome_text(RunOutcome(runs=[run]), SHELL)
    assert "Models: task 2 calls, 2,060 tokens, $0.50; judge 2 calls, 408 tokens, $1.00" in reply
    assert "1,234 tokens, $0.75" in project.here.text("results", "--case", "one")
