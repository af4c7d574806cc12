"""Has a model rewrite a prompt, and tests the best rewrite on cases that the model never saw."""

import contextvars
import json
from collections import defaultdict
from dataclasses import replace
from hashlib import blake2b
from statistics import fmean

from mcp_evals import llm
from mcp_evals.analysis import difference
from mcp_evals.core import limits
from mcp_evals.core.context import RUN, RunContext
from mcp_evals.core.errors import UsageError
from mcp_evals.core.options import RunOptions
from mcp_evals.core.project import with_dotenv
from mcp_evals.core.settings import Settings
from mcp_evals.core.templates import extract_variables
from mcp_evals.core.text import show
from mcp_evals.core.usage import Ledger
from mcp_evals.json_models.comparison import ScorerChange
from mcp_evals.json_models.production import Candidate, Optimisation
from mcp_evals.json_models.runs import Run
from mcp_evals.llm import spending
from mcp_evals.llm.endpoints import find_endpoint
from mcp_evals.operations.production import prompts as managing
from mcp_evals.operations.running.request import RunRequest
from mcp_evals.operations.running.run import Control, run
from mcp_evals.operations.workspace import open_history
from mcp_evals.prompts.versions import Version, find_version
from mcp_evals.store import cases, traces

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
) -> Optimisation:
    limits.check_count("candidates", candidates, 20)
    budget = settings.budget(RunOptions.read({"max_cost": max_cost}).max_cost)
    search = _Search(
        settings,
        control,
        name,
        target,
        model or settings.judge_model or settings.model,
        budget,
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
    ) -> None:
        self._settings, self._control, self._name, self._target, self._model = (
            settings,
            control,
            name,
            target,
            model,
        )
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
        evidence, tried, found = self._evidence(baseline, current), [current], []
        why = (
            "The model gave no usable rewrite: each repeated the prompt or changed its variables."
            if evidence
            else "No case of the training half failed or has feedback, so there is nothing to learn from."
        )
        for _ in range(attempts if evidence else 0):
            try:
                rewrite = self._rewrite(tried, evidence)
            except llm.BudgetError as error:
                why = str(error)
                break
            if rewrite:
                tried.append(rewrite)
                scored = self._score(rewrite)
                if scored.status != "completed":
                    why = scored.message or why
                    break
                mean, why = _mean(self._split(scored)[0]), "No rewrite did better on the training half."
                number = rewrite.number or 0
                made = Candidate(version=number, hash=rewrite.hash, run=scored.id, training_mean=mean)
                found.append((made, scored))
        outcome = Optimisation(
            name=self._name,
            baseline_run=baseline.id,
            training_cases=len(training),
            held_out_cases=len(held),
            training_mean=_mean(training),
            candidates=[candidate for candidate, _ in found],
            held_out={},
            offered=None,
            message=why,
            cost_usd=self._cost(),
        )
        best = max(found, key=lambda pair: pair[0].training_mean or 0, default=None)
        if best and (best[0].training_mean or 0) >= (outcome.training_mean or 0):
            self._test(outcome, held, *best)
        return outcome

    def _cost(self) -> float | None:
        costs = [*self._costs, Ledger(self._account.take_usage()).cost]
        return None if None in costs else sum(cost or 0 for cost in costs)

    def _score(self, version: Version | None) -> Run:
        account = self._account
        left = (
            None
            if account.max_cost is None
            else max(account.max_cost - account.spent_here - account.spent_elsewhere, 0)
        )
        request = RunRequest(
            targets=[self._target],
            options=RunOptions(
                prompts=[f"{self._name}={version.id}"] if version else [], tags=["optimize"], max_cost=left
            ),
            just_one=True,
            tentative=version is not None,
        )
        outcome = run(self._settings, request, self._control)
        if not outcome.runs:
            raise UsageError(
                f"{outcome.problems[0].file}: {outcome.problems[0].message}"
                if outcome.problems
                else "It was stopped."
            )
        self._costs.append(outcome.runs[0].cost_usd)
        account.spent_elsewhere += outcome.runs[0].cost_usd or 0
        return outcome.runs[0]

    def _split(self, scored: Run) -> tuple[dict[str, dict[str, float]], dict[str, dict[str, float]]]:
        """Each case's scores, in the training half and in the held-out half.

        Repeats of an input stay together.
        """
        halves: tuple[dict[str, dict[str, float]], dict[str, dict[str, float]]] = ({}, {})
        with open_history(self._settings) as history:
            for name, given, scores in cases.columns(history, scored.id, "id", "input", "scores"):
                if scores != "{}":
                    halves[held_out(given)][name] = json.loads(scores)
        return halves

    def _evidence(self, baseline: Run, current: Version) -> str:
        """Nothing that concerns a held-out case."""
        training, held = self._split(baseline)
        opinions = (
            managing.prompts(self._settings, "show", self._name, version=current.id).versions[0].feedback
        )
        with open_history(self._settings) as history:
            failed = [
                row
                for row in cases.page(history, baseline.id, status="failed", limit=20 * _EXAMPLES)[0]
                if row.id in training
            ]
            hidden = {
                given for name, given in cases.columns(history, baseline.id, "id", "input") if name in held
            }
            safe = [
                one
                for one in opinions
                if (
                    one.subject_id in training
                    if one.run_id
                    else not hidden & traces.inputs_behind(history, one.subject_id)
                )
            ]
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

    def _test(
        self, outcome: Optimisation, before: dict[str, dict[str, float]], best: Candidate, scored: Run
    ) -> None:
        pairs: dict[str, list[tuple[float, float]]] = defaultdict(list)
        for case, scores in self._split(scored)[1].items():
            for scorer in scores.keys() & before.get(case, {}).keys():
                pairs[scorer].append((before[case][scorer], scores[scorer]))
        changes = {
            scorer: difference.paired(*zip(*pairs[scorer], strict=True))
            for scorer in scored.scorers
            if pairs[scorer]
        }
        difference.give_verdicts(changes)
        outcome.held_out = {
            name: ScorerChange(
                **vars(change), baseline_errors=0, candidate_errors=scored.scorers[name].errors
            )
            for name, change in changes.items()
        }
        verdicts = {change.verdict for change in changes.values()}
        if "improved" in verdicts and "regressed" not in verdicts:
            outcome.offered, outcome.message = (
                best.version,
                f"Version {best.version} beats the current one on the held-out cases.",
            )
        else:
            outcome.message = (
                f"Version {best.version} did best in training, but is not shown to be better on the "
                "held-out cases. Keep the current one."
            )


def _mean(scores: dict[str, dict[str, float]]) -> float | None:
    return fmean(fmean(case.values()) for case in scores.values()) if scores else None
