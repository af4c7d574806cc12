"""The eval behind `mcp-evals transcripts`. A worker loads it as it would a user's eval file."""

from mcp_evals import enrichers, scorers
from mcp_evals.core.context import current_run
from mcp_evals.core.eval import Eval
from mcp_evals.datasets.dataset import Dataset


def _logs() -> Dataset:
    run = current_run()
    return Dataset.from_transcripts(**(run.options.parameters if run else {}))


Eval(
    "transcripts",
    data=_logs,
    scorers=[
        scorers.ended_with_answer(),
        scorers.tool_success_rate(),
        scorers.no_repeated_calls(),
        scorers.tests_after_edits(),
        scorers.turn_budget(),
        scorers.cost_budget(),
    ],
    enrich=[enrichers.overview(), enrichers.tokens_and_cost(), enrichers.tool_use()],
    # Parsing is bound by the CPU, so threads would add only memory.
    concurrency=1,
    timeout=600,
)
