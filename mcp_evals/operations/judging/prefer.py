"""Has a judge compare two stored runs' outputs, each pair in both orders. No task is run."""

import asyncio
import contextvars
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field

from mcp_evals.core.context import RUN, RunContext
from mcp_evals.core.options import RunOptions
from mcp_evals.core.templates import extract_variables
from mcp_evals.core.usage import Ledger
from mcp_evals.engine.handshake import Stop
from mcp_evals.llm import spending
from mcp_evals.llm.endpoints import find_endpoint, using_environment
from mcp_evals.llm.errors import BudgetError, ModelSetupError
from mcp_evals.metering.trials import note_calls_left_behind
from mcp_evals.operations.judging.pair_judge import Choice, PairJudge
from mcp_evals.operations.judging.pairs import OutputPair, paired_runs
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.root import run_environment
from mcp_evals.project.settings import Settings
from mcp_evals.store import cases, preferences, runs
from mcp_evals.store.database import timestamp
from mcp_evals.store.live import Claim
from mcp_evals.store.preferences import Basis, JudgedPair, PairOutcome, PreferenceRecord
from mcp_evals.support.errors import EvalsError, StoreError, UsageError
from mcp_evals.support.redaction import redact
from mcp_evals.support.storable import was_cut
from mcp_evals.support.text import as_text, shorten

_SAVE_EVERY_S = 0.2
_REASON_CHARACTERS = 1000
# The candidate's outcome for each choice, when it is shown second and when it is shown first.
_SHOWN_SECOND: dict[str, PairOutcome] = {"A": "loss", "B": "win", "tie": "tie"}
_SHOWN_FIRST: dict[str, PairOutcome] = {"A": "win", "B": "loss", "tie": "tie"}


@dataclass
class PreferRequest:
    """Of the options, `judge_model`, `max_cost`, `no_cache` and `concurrency` apply."""

    baseline: str
    candidate: str
    criterion: str
    options: RunOptions = field(default_factory=RunOptions)


class Judging:
    """A side-by-side judging that has been checked and stored. `carry_out` or `begin` must follow."""

    def __init__(self, settings: Settings, request: PreferRequest) -> None:
        criterion = request.criterion.strip()
        if not criterion:
            raise UsageError('prefer needs a criterion, such as "The summary keeps every fact and is brief."')
        if any(name.partition(".")[0] == "output" for name in extract_variables(criterion)):
            raise UsageError("Leave {{output}} out of the criterion. The judge is always shown both outputs.")
        self._settings, self._concurrency = settings, request.options.concurrency or settings.concurrency
        self._account = RunContext(settings, request.options)
        self._ledger = Ledger()
        self._unsaved: list[JudgedPair] = []
        self._done = 0
        with ExitStack() as opened:
            self._history = opened.enter_context(open_history(settings))
            paired = paired_runs(settings, self._history, request.baseline, request.candidate)
            if paired.baseline.state.transcripts or paired.candidate.state.transcripts:
                raise UsageError("A run over transcripts has no outputs to set side by side. Use compare.")
            with using_environment(run_environment(settings.root)):
                self._context = contextvars.copy_context()
            self._context.run(RUN.set, self._account)
            endpoint = self._context.run(find_endpoint, settings, "judge", request.options.judge_model)
            self._context.run(endpoint.check_key)
            self._context.run(spending.check_priced, endpoint.model)
            self._judge, self._pairs = PairJudge(settings, endpoint, criterion), paired.pairs
            self.record = PreferenceRecord(
                id=runs.new_id(self._history),
                eval=paired.candidate.eval,
                baseline=paired.baseline.id,
                candidate=paired.candidate.id,
                criterion=criterion,
                model=endpoint.model,
                started_at=timestamp(),
                total=len(paired.pairs),
                left_out=paired.left_out,
            )
            while preferences.find(self._history, self.record.id):
                self.record.id = runs.new_id(self._history)
            self._claim = Claim(self._history.path, self.record.id)
            if not self._claim.take(wait=5):
                raise StoreError(f"Cannot take the lock in {self._claim.folder}. Try again.")
            opened.callback(self._claim.release)
            preferences.save(self._history, self.record)
            self._opened = opened.pop_all()

    def carry_out(self, stop: Stop) -> None:
        """Judge the pairs until all are done or something stops it. Each is stored as it is judged."""
        with self._opened:
            self._context.run(asyncio.run, self._judge_all(stop))

    def begin(self, stop: Stop) -> None:
        """Carry it out in the background. Any process can follow or cancel it through the history."""
        threading.Thread(target=self.carry_out, args=(stop,), daemon=True, name="mcp-evals prefer").start()

    async def _judge_all(self, stop: Stop) -> None:
        started, waiting = time.monotonic(), iter(self._pairs)
        lanes = {asyncio.create_task(self._work_through(waiting)) for _ in range(self._concurrency)}
        while lanes and not stop.status:
            ended, lanes = await asyncio.wait(lanes, timeout=_SAVE_EVERY_S)
            for lane in ended:
                lane.result()
            self._save(started)
            if self._claim.cancel_requested():
                stop.set("cancelled", "It was cancelled.")
        note_calls_left_behind(self._account)
        for lane in lanes:
            lane.cancel()
        if self._done == self.record.total:
            self.record.status = "completed"
        elif halt := self._account.halted:
            self.record.status, self.record.message = "failed" if halt.failed else "interrupted", halt.reason
        else:
            self.record.status, self.record.message = stop.status or "failed", stop.message
        self._save(started)

    def _save(self, started: float) -> None:
        for usage in self._account.take_usage():
            usage.role = "judge"
            self._ledger.add(usage)
        self.record.usage, self.record.duration_s = self._ledger.entries(), time.monotonic() - started
        preferences.save(self._history, self.record, self._unsaved)
        self._unsaved.clear()

    async def _work_through(self, waiting: Iterator[OutputPair]) -> None:
        for pair in waiting:
            try:
                judged = await self._judged(pair)
            except (BudgetError, ModelSetupError) as problem:
                self._account.halt(str(problem), failed=isinstance(problem, ModelSetupError))
                return
            self._unsaved.append(judged)
            self._done += 1
            # Pairs that need no call never wait, and would keep progress and a cancel from being seen.
            await asyncio.sleep(0)

    async def _judged(self, pair: OutputPair) -> JudgedPair:
        case = cases.at(self._history, self.record.candidate, pair.candidate.position)
        old = cases.at(self._history, self.record.baseline, pair.baseline.position).trials[0]
        new = case.trials[0]

        def result(outcome: PairOutcome, basis: Basis, reason: str | None = None) -> JudgedPair:
            return JudgedPair(
                case_id=pair.case_id,
                outcome=outcome,
                basis=basis,
                reason=reason and shorten(redact(reason), _REASON_CHARACTERS),
                baseline_position=pair.baseline.position,
                candidate_position=pair.candidate.position,
                baseline_hash=pair.baseline.output_hash,
                candidate_hash=pair.candidate.output_hash,
                longer_by=len(as_text(new.output)) - len(as_text(old.output)),
            )

        if new.error or old.error:
            return result("loss" if new.error else "win", "task_error", new.error or old.error)
        if pair.baseline.output_hash == pair.candidate.output_hash and not was_cut(new.output):
            return result("tie", "equal")
        try:
            shown_second = await self._judge.choose(case, old.output, new.output)
            shown_first = await self._judge.choose(case, new.output, old.output)
        except (BudgetError, ModelSetupError):
            raise
        except EvalsError as problem:
            return result("error", "judge", str(problem))
        outcome = _SHOWN_SECOND[shown_second.choice]
        if outcome != _SHOWN_FIRST[shown_first.choice]:
            return result("tie", "flip", _both_reasons(shown_second, shown_first))
        # In this order, any A or B in the reason is the run that the user knows by that letter.
        return result(outcome, "judge", shown_second.reason)


def _both_reasons(shown_second: Choice, shown_first: Choice) -> str:
    return (
        f"With the candidate second, a {_SHOWN_SECOND[shown_second.choice]}: {shown_second.reason} "
        f"With it first, a {_SHOWN_FIRST[shown_first.choice]}: {shown_first.reason}"
    )
