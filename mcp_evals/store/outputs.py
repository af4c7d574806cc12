"""The first trial of each case. It is the one that people label and that judges see side by side."""

import json
from collections.abc import Collection, Iterator
from hashlib import blake2b
from typing import Any, NamedTuple

from mcp_evals.store.database import Conditions, History
from mcp_evals.store.records import ScoreRecord
from mcp_evals.support.storable import canonical

_PATHS = ", ".join(f"'$[0].{key}'" for key in ("output", "error", "skipped", "harness_error", "scores"))
_FIRST_TRIAL = f"json_extract(trials, {_PATHS})"


class FirstTrial(NamedTuple):
    """What is known of a case's first trial, without the input and output themselves."""

    position: int
    case_id: str
    input_hash: str
    output_hash: str
    # The task raised, so there is no output.
    crashed: bool
    scores: dict[str, ScoreRecord]

    def verdict(self, scorer: str) -> bool | None:
        """Whether the scorer passed the output. None if it gave no score."""
        score = self.scores.get(scorer)
        return None if score is None or score.value is None else bool(score.passed)


def output_hash(input: Any, output: Any) -> str:
    """What a label belongs to. The input counts, since a case with an id of its own may be given another."""
    return _hash([input, output])


def _hash(value: Any) -> str:
    return blake2b(canonical(value).encode(), digest_size=8).hexdigest()


def first_trials(history: History, run_id: str, only: Collection[str] | None = None) -> Iterator[FirstTrial]:
    """In order, without the cases that are held out, were skipped, or whose fixture failed.

    `only` narrows them to some ids.
    """
    where = Conditions().add("run_id = ? AND NOT held_out", run_id)
    if only is not None:
        where.add("id IN (SELECT value FROM json_each(?))", json.dumps(list(only)))
    sql = f"SELECT position, id, input, {_FIRST_TRIAL} FROM cases WHERE {where} ORDER BY position"
    for position, case_id, input_text, trial in history.tuples(sql, where.parameters):
        output, error, skipped, harness_error, scores = json.loads(trial)
        if skipped or harness_error:
            continue
        given = json.loads(input_text)
        yield FirstTrial(
            position=position,
            case_id=case_id,
            input_hash=_hash(given),
            output_hash=output_hash(given, output),
            crashed=bool(error),
            scores={name: ScoreRecord(**score) for name, score in scores.items()},
        )


class FirstVerdict(NamedTuple):
    """Whether one scorer passed a case's first trial. It is None where the task raised."""

    case_id: str
    passed: bool | None


def first_verdicts(history: History, run_id: str, scorer: str) -> list[FirstVerdict]:
    """Of the cases in `first_trials` that the scorer scored or whose task raised. It reads no output."""
    passed = (
        "SELECT json_extract(value, '$.passed') FROM json_each(trials, '$[0].scores') "
        "WHERE key = ? AND json_extract(value, '$.value') IS NOT NULL"
    )
    crashed = (
        "json_extract(trials, '$[0].error') IS NOT NULL AND json_extract(trials, '$[0].skipped') IS NULL "
        "AND NOT ifnull(json_extract(trials, '$[0].harness_error'), 0)"
    )
    sql = f"SELECT id, ({passed}), {crashed} FROM cases WHERE run_id = ? AND NOT held_out ORDER BY position"
    return [
        FirstVerdict(case_id, None if raised else bool(passes))
        for case_id, passes, raised in history.tuples(sql, [scorer, run_id])
        if raised or passes is not None
    ]


def case_ids(history: History, run_id: str) -> set[str]:
    """The ids of a run's cases, but for those that are held out."""
    sql = "SELECT id FROM cases WHERE run_id = ? AND NOT held_out"
    return {case_id for (case_id,) in history.tuples(sql, [run_id])}


def runs_scored_by(history: History, eval: str, scorer_hash: str, most: int) -> list[str]:
    """Runs of the eval that have a scorer with this hash: rescores first, then the oldest."""
    sql = "SELECT id FROM runs WHERE eval = ? AND instr(scorers, ?) ORDER BY source IS NULL, number LIMIT ?"
    return [run_id for (run_id,) in history.tuples(sql, [eval, scorer_hash, most])]
