"""Runs one real case of an eval that is about to be written, to see what its task returns."""

import tempfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from mcp_evals.core.options import RunOptions
from mcp_evals.engine.executors.local import LocalExecutor
from mcp_evals.operations.running.launching import Control
from mcp_evals.operations.running.request import RunRequest
from mcp_evals.operations.running.run import run
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.settings import Settings
from mcp_evals.scaffold.annotations import Type
from mcp_evals.scaffold.eval_file import eval_text
from mcp_evals.scaffold.plan import EvalPlan, decided
from mcp_evals.scaffold.returned import seen_type
from mcp_evals.store import cases
from mcp_evals.support.text import show

BUDGET_USD = 0.25
_SHOWING_FIELDS = "mcp_evals.worker.planning.probing:fields"


class Probed(NamedTuple):
    """The output's type, which is None if the case gave no output, and a sentence on what happened."""

    returns: Type | None
    report: str


def probe(settings: Settings, plan: EvalPlan, folder: Path) -> Probed:
    """The eval is run from `folder`, as the real one will be. Neither it nor its run is kept."""
    folder.mkdir(parents=True, exist_ok=True)
    budget = min(BUDGET_USD, settings.max_cost or BUDGET_USD)
    with tempfile.TemporaryDirectory() as scratch, closing(LocalExecutor()) as executor:
        file = folder / f"probe_{Path(scratch).name}_eval.py"
        settings = replace(
            settings, store=str(Path(scratch, "history.db")), default_scorers=[_SHOWING_FIELDS]
        )
        options = RunOptions(limit=1, trials=1, max_cost=budget)
        try:
            text = eval_text("probe", decided(replace(plan, kind="open")), file, settings.root).text
            file.write_text(text, encoding="utf-8")
            outcome = run(settings, RunRequest([str(file)], options=options), Control(executor))
        finally:
            file.unlink(missing_ok=True)
        if not outcome.runs:
            return _failed(" ".join(problem.message for problem in outcome.problems))
        (made,) = outcome.runs
        with open_history(settings) as history:
            trial = next((case.trials[0] for case in cases.everything(history, made.id)), None)
    if trial is None or trial.error or trial.skipped or trial.output is None:
        return _failed((trial and (trial.error or trial.skipped)) or made.message or "it returned None")
    cost = "an unknown cost" if made.cost_usd is None else f"${made.cost_usd:.2g}"
    report = f"The probe ran one case, for {cost}, and got {show(trial.output, 200)}."
    output = trial.scores["fields"].metadata or trial.output
    return Probed(seen_type(output, trial.output_layout, plan.returns), report)


def _failed(why: str) -> Probed:
    return Probed(None, f"The probe got no output, so the scorers are a guess. Mend this first: {why}")
