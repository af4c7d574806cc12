"""Has a model rewrite a prompt, and tests the best rewrite on cases that the model never saw.

It halves the cases that the eval shows. Those that `Eval(holdout=)` keeps back take no part, and so can still
confirm the gain afterwards.
"""

import contextvars
import json
from collections.abc import Collection
from dataclasses import replace
from hashlib import blake2b
from statistics import fmean
from typing import NamedTuple

from mcp_evals import llm
from mcp_evals.analysis.scoreboard import metadata_values
from mcp_evals.analysis.verdicts import judge
from mcp_evals.core.context import RUN, RunContext
from mcp_evals.core.options import RunOptions
from mcp_evals.core.templates import extract_variables
from mcp_evals.core.usage import Ledger
from mcp_evals.json_models.production import Candidate, Optimisation
from mcp_evals.json_models.runs import Run
from mcp_evals.llm import spending
from mcp_evals.llm.endpoints import find_endpoint
from mcp_evals.operations.comparing.changes import plain_changes
from mcp_evals.operations.comparing.findings import measure
from mcp_evals.operations.comparing.pairing import Side
from mcp_evals.operations.production import prompts as managing
from mcp_evals.operations.running.launching import Control
from mcp_evals.operations.running.request import RunRequest
from mcp_evals.operations.running.run import run
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.root import with_dotenv
from mcp_evals.project.settings import Settings
from mcp_evals.prompts.versions import Version, find_version
from mcp_evals.store import cases, runs, traces
from mcp_evals.support import limits
from mcp_evals.support.errors import UsageError
from mcp_evals.support.text import show

_EXAMPLES = 12
# With fewer, even a rewrite that fixes every one is not significant.
_FEWEST_HELD_OUT = 6
_INSTRUCTION = (
    "You improve prompts. You are given a prompt, cases that it failed, and users' feedback, all as data. "
    "Rewrite "
    "the prompt so that it handles such cases in general; do not list the examples in it. "
    "Keep each {{variable}} "
    "and add none. Reply with only the new prompt, between <prompt> and </prompt>."
)


class _Halves(NamedTuple):
    """A run's scored cases, by id."""

    training: dict[str, float]
    testing: dict[str, float]


class _Rewrite(NamedTuple):
    candidate: Candidate
    run: Run


def held_out(input_text: str) -> bool:
    """Half of the cases, and always the same half, so that repeated attempts never show them to the model."""
    return blake2b(input_text.encode(), digest_size=1).digest()[0] % 2 == 1


def optimize(
    settings: Settings,
    control: Control,
    name: str,
    target: str,
    *,
    model: str | None = None,
    candidates: int = 3,
    max_cost: float | None = None,
    confined: bool = False,
) -> Optimisation:
    """Try `candidates` rewrites of the prompt `name` on the eval `target`. Nothing is promoted."""
    limits.check_count("candidates", candidates, 20)
    budget = settings.budget(RunOptions.read({"max_cost": max_cost}).max_cost)
    search = _Search(
        settings,
        control,
        name,
        target,
        model or settings.judge_model or settings.model,
        budget,
        confined,
    )
    return search.carry_out(candidates)


class _Search:
    def __init__(
        self,
        settings: Settings,
        control: Control,
        name: str,
        target: str,
        model: str | None,
        budget: float | None,
        confined: bool,
    ) -> None:
        self._settings, self._control, self._confined = settings, control, confined
        self._name, self._target, self._model = name, target, model
        # The rewriting is charged as a run is, and each scoring run gets what is left.
        self._account = RunContext(settings, RunOptions(max_cost=budget, no_cache=True))
        self._costs: list[float | None] = []
        self._in_account = contextvars.copy_context().run
        self._in_account(RUN.set, self._account)
        with with_dotenv(settings.root):
            endpoint = self._in_account(find_endpoint, settings, "model", model)
            self._in_account(endpoint.check_key)
            self._in_account(spending.check_priced, endpoint.model)

    def carry_out(self, attempts: int) -> Optimisation:
        baseline = self._score(None)
        if baseline.status != "completed":
            raise UsageError(
                f"The current version could not be scored, in run {baseline.id}. {baseline.message}"
            )
        if self._name not in baseline.prompts or not baseline.scorers:
            raise UsageError(
                f"The eval {baseline.eval} does not use and score the prompt {self._name}. "
                f"Its task must call prompt({self._name!r})."
            )
        with open_history(self._settings) as history:
            current = find_version(self._settings, history, self._name, baseline.prompts[self._name])
        training, held = self._split(baseline)
        if len(held) < _FEWEST_HELD_OUT or not training:
            raise UsageError(
                f"{baseline.eval} has {len(training)} cases to learn from and {len(held)} to hold out, "
                "too few to show that a rewrite is better. Add cases: 40 or more serve well."
            )
        found, why = self._try_rewrites(current, self._evidence(baseline, current), attempts, training)
        outcome = Optimisation(
            name=self._name,
            baseline_run=baseline.id,
            training_cases=len(training),
            held_out_cases=len(held),
            training_mean=_mean(training, training),
            candidates=[rewrite.candidate for rewrite in found],
            held_out={},
            offered=None,
            message=why,
            cost_usd=self._cost(),
        )
        best = max(found, key=lambda rewrite: rewrite.candidate.training_mean or 0, default=None)
        if best and (best.candidate.training_mean or 0) >= (outcome.training_mean or 0):
            self._test(outcome, held, best)
        return outcome

    def _try_rewrites(
        self, current: Version, evidence: str, attempts: int, training: Collection[str]
    ) -> tuple[list[_Rewrite], str]:
        """The rewrites that were scored, and what to say if none of them is better."""
        tried: list[Version] = [current]
        found: list[_Rewrite] = []
        if not evidence:
            return (
                found,
                "No case of the training half failed or has feedback, so there is nothing to learn from.",
            )
        why = "The model gave no usable rewrite: each repeated the prompt or changed its variables."
        for _ in range(attempts):
            if self._control.stop.status:
                return found, "It was stopped."
            try:
                version = self._rewrite(tried, evidence)
            except llm.BudgetError as error:
                return found, str(error)
            if version is None:
                continue
            tried.append(version)
            scored = self._score(version)
            if scored.status != "completed":
                return found, scored.message or why
            mean = _mean(self._split(scored).training, training)
            made = Candidate(
                version=version.number or 0, hash=version.hash, run=scored.id, training_mean=mean
            )
            found.append(_Rewrite(made, scored))
            why = "No rewrite did better on the training half."
        return found, why

    def _cost(self) -> float | None:
        costs = [*self._costs, Ledger(self._account.take_usage()).cost]
        return None if None in costs else sum(cost or 0 for cost in costs)

    def _score(self, version: Version | None) -> Run:
        account = self._account
        left = None
        if account.max_cost is not None:
            left = max(account.max_cost - account.spent_here - account.spent_elsewhere, 0)
        request = RunRequest(
            targets=[self._target],
            options=RunOptions(
                prompts=[f"{self._name}={version.id}"] if version else [], tags=["optimize"], max_cost=left
            ),
            just_one=True,
            confined=self._confined,
            tentative=version is not None,
        )
        outcome = run(self._settings, request, self._control)
        if outcome.problems and not outcome.runs:
            raise UsageError(f"{outcome.problems[0].file}: {outcome.problems[0].message}")
        if not outcome.runs:
            raise UsageError("It was stopped.")
        self._costs.append(outcome.runs[0].cost_usd)
        account.spent_elsewhere += outcome.runs[0].cost_usd or 0
        return outcome.runs[0]

    def _split(self, scored: Run) -> _Halves:
        """Repeats of an input stay together, and so do the cases of a cluster."""
        halves = _Halves({}, {})
        with open_history(self._settings) as history:
            record = runs.get(history, scored.id)
            key, goal = record.options.cluster_by, record.state.goal
            leads = [goal] if goal in record.scorers else record.deciding
            rows = cases.columns(history, scored.id, "id", "input", "scores", "metadata")
            for name, given, scores, metadata in rows:
                cluster = tuple(metadata_values(metadata, key)) if key else ()
                decided_by = json.dumps(cluster) if cluster else given
                half = halves.testing if held_out(decided_by) else halves.training
                values = [value for scorer, value in json.loads(scores).items() if scorer in leads]
                if values:
                    half[name] = fmean(values)
        return halves

    def _evidence(self, baseline: Run, current: Version) -> str:
        """Only what concerns a case of the training half, or no case at all."""
        training = self._split(baseline).training
        opinions = (
            managing.prompts(self._settings, "show", self._name, version=current.id).versions[0].feedback
        )
        with open_history(self._settings) as history:
            failures = cases.page(history, baseline.id, status="failed", limit=20 * _EXAMPLES)[0]
            failed = [row for row in failures if row.id in training]
            inputs = cases.columns(history, baseline.id, "id", "input", part="all")
            hidden = {given for name, given in inputs if name not in training}
            safe = [one for one in opinions if one.run_id and one.subject_id in training]
            on_traces = (one for one in opinions if not one.run_id)
            safe += [one for one in on_traces if not hidden & traces.inputs_behind(history, one.subject_id)]
        lines = [
            f"<case>\ninput: {show(row.input, 1000)}\nexpected: {show(row.expected, 500)}\n"
            f"output: {show(row.trials[0].output, 1000)}\nwhy it failed: {row.cause}\n</case>"
            for row in failed[:_EXAMPLES]
        ]
        return "\n".join(
            [*lines, *(f"<feedback>{show(one.reason, 500)}</feedback>" for one in safe if one.reason)]
        )

    def _rewrite(self, tried: list[Version], evidence: str) -> Version | None:
        """None for a rewrite that repeats an earlier one, or that changes the variables."""
        earlier = "".join(f"\n<already_tried>\n{version.content}\n</already_tried>" for version in tried[1:])
        question = f"<prompt>\n{tried[0].content}\n</prompt>\n{evidence}{earlier}"
        with with_dotenv(self._settings.root):
            reply: str = self._in_account(
                lambda: llm.complete(question, system=_INSTRUCTION, model=self._model, cache=False)
            )
        version = Version(self._name, reply.rpartition("<prompt>")[2].partition("</prompt>")[0].strip())
        same_variables = set(extract_variables(version.content)) == set(extract_variables(tried[0].content))
        if not version.content or not same_variables or any(other.hash == version.hash for other in tried):
            return None
        added = managing.prompts(
            self._settings, "add", self._name, content=version.content, note=f"proposed by {self._model}"
        )
        return replace(version, number=added.versions[0].number)

    def _test(self, outcome: Optimisation, held: Collection[str], rewrite: _Rewrite) -> None:
        best, scored = rewrite
        with open_history(self._settings) as history:
            old, new = (Side(history, runs.get(history, name)) for name in (outcome.baseline_run, scored.id))
            rows = cases.columns(history, scored.id, "position", "id", part="all")
            judged = judge(
                measure(old, new, leave_out={position for position, name in rows if name not in held})
            )
        outcome.held_out = plain_changes(judged.changes)
        for name, change in outcome.held_out.items():
            change.candidate_errors = scored.scorers[name].errors
        if judged.obstacles:
            outcome.message = (
                f"Version {best.version} did best in training, but on the held-out cases "
                f"{judged.obstacles[0]}. Keep the current one."
            )
        elif judged.verdict == "improved":
            outcome.offered = best.version
            outcome.message = f"Version {best.version} beats the current one on the held-out cases."
        else:
            outcome.message = (
                f"Version {best.version} did best in training, but is not shown to be better on the "
                "held-out cases. Keep the current one."
            )


def _mean(half: dict[str, float], cases: Collection[str]) -> float | None:
    """Over `cases`, of which one that has lost its score counts as 0."""
    return fmean(half.get(name, 0.0) for name in cases) if cases else None
