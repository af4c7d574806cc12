"""Reads, awaits and cancels the side-by-side judgings that `prefer` has stored."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import zip_longest

from mcp_evals.analysis.significance import ALPHA, mcnemar
from mcp_evals.analysis.verdicts import picked_for_failing
from mcp_evals.core.usage import Ledger
from mcp_evals.json_models.preference import PairResult, Preference, PreferenceHeading, PreferenceList
from mcp_evals.operations.comparing.summaries import model_usage
from mcp_evals.operations.judging.pairs import Compared, peoples_tally, tally
from mcp_evals.operations.workspace import check_page, open_history
from mcp_evals.project.settings import Settings
from mcp_evals.store import cases, preferences, runs
from mcp_evals.store.database import History
from mcp_evals.store.live import Claim
from mcp_evals.store.preferences import JudgedPair, PreferenceRecord
from mcp_evals.store.records import RunRecord
from mcp_evals.support.errors import NotFoundError
from mcp_evals.support.text import plural

# A warning needs this many pairs behind it.
_FEWEST_TO_WARN = 8
_MANY_FLIPS = 0.3
_LISTED = 100


def is_preference(settings: Settings, name: str) -> bool:
    """Whether this is the id of a judging, and so not a run's."""
    with open_history(settings) as history:
        return preferences.find(history, name) is not None


def list_preferences(
    settings: Settings, *, status: str = "", baseline: str = "", candidate: str = ""
) -> PreferenceList:
    """The newest that match."""
    with open_history(settings) as history:
        found = preferences.search(
            history, status=status, baseline=baseline, candidate=candidate, limit=_LISTED
        )
    return PreferenceList(preferences=[PreferenceHeading.model_validate(vars(record)) for record in found])


def preference(settings: Settings, name: str, *, limit: int = 6, offset: int = 0) -> Preference:
    """A judging as far as it has come, with a page of its pairs."""
    check_page(limit, offset)
    with open_history(settings) as history:
        record = _record(history, name)
        old, new = runs.get(history, record.baseline), runs.get(history, record.candidate)
        pairs = preferences.pairs_of(history, record.id)
        counted = [pair for pair in pairs if pair.outcome != "error"]
        found = tally(history, old, new, {pair.case_id: pair.outcome for pair in counted})
        bases = Counter(pair.basis for pair in counted)
        if bases["equal"] == record.total:
            found.verdict = "identical"
        seen, longer_won, listed = bases["judge"] + bases["flip"], _longer_won(pairs), _clearest_first(pairs)
        compared = [
            Compared(
                (one.case_id, frozenset((one.baseline_hash, one.candidate_hash))),
                one.candidate_hash,
                one.outcome if one.basis in ("equal", "task_error") else None,
                one.outcome,
            )
            for one in pairs
        ]
        labels = preferences.labels(history, record.eval, record.criterion)
        return Preference(
            **PreferenceHeading.model_validate(vars(record)).model_dump(),
            **found.model_dump(),
            flips=bases["flip"],
            flip_rate=bases["flip"] / seen if seen else None,
            equal=bases["equal"],
            errors=len(pairs) - len(counted),
            longer_win_rate=sum(longer_won) / len(longer_won) if longer_won else None,
            cost_usd=Ledger(record.usage).cost,
            least_cost_usd=Ledger(record.usage).least_cost,
            usage=model_usage(record.usage),
            warnings=[*_warnings_about_judge(pairs), *_warnings_about_runs(record, old, new, pairs)],
            people=peoples_tally(history, old, new, labels, compared),
            cases=[_pair_result(history, record, pair) for pair in listed[offset : offset + limit]],
            listed=len(listed),
        )


def wait_for_preference(
    settings: Settings,
    name: str,
    seconds: float,
    report: Callable[[int, int], bool] = lambda done, total: True,
) -> None:
    """Whichever process is judging. `report` hears of progress, and returns False to give up."""
    deadline = time.monotonic() + seconds
    with open_history(settings) as history:
        while (record := _record(history, name)).status == "running" and time.monotonic() < deadline:
            if not report(preferences.count_pairs(history, record.id), record.total):
                return
            time.sleep(0.05)


def cancel_preference(settings: Settings, name: str) -> Preference:
    """Stop a live judging, whichever process is running it. One that has ended is returned as it is."""
    Claim(settings.store_path, preference(settings, name, limit=0).id).request_cancel()
    wait_for_preference(settings, name, 5)
    return preference(settings, name)


def _record(history: History, name: str) -> PreferenceRecord:
    if found := preferences.find(history, name):
        return found
    raise NotFoundError(f"There is no side-by-side judging {name!r}. Start one with prefer and a criterion.")


def _longer_won(pairs: list[JudgedPair]) -> list[bool]:
    decided = [pair for pair in pairs if pair.basis == "judge" and pair.outcome in ("win", "loss")]
    return [(pair.longer_by > 0) == (pair.outcome == "win") for pair in decided if pair.longer_by]


def _clearest_first(pairs: list[JudgedPair]) -> list[JudgedPair]:
    """Both orders agreed on every win and loss. The clearest are those that length explains least."""

    def having(outcome: str, longer: int) -> list[JudgedPair]:
        found = [pair for pair in pairs if pair.outcome == outcome]
        return sorted(found, key=lambda pair: (pair.basis != "judge", pair.longer_by * longer))

    in_turn = [pair for both in zip_longest(having("win", 1), having("loss", -1)) for pair in both if pair]
    return [*in_turn, *having("error", 0), *(pair for pair in pairs if pair.basis == "flip")]


def _warnings_about_judge(pairs: list[JudgedPair]) -> Iterator[str]:
    if errors := [pair for pair in pairs if pair.outcome == "error"]:
        yield (
            f"{plural(len(errors), 'pair')} could not be judged, and did not count. First: {errors[0].reason}"
        )
    longer_won = _longer_won(pairs)
    won, lost = longer_won.count(True), longer_won.count(False)
    # A one-sided sign test, since among many pairs even a modest lean is no chance.
    if won + lost >= _FEWEST_TO_WARN and won > lost and mcnemar(won, lost) / 2 < ALPHA:
        yield (
            f"The longer output won {won:,} of {won + lost:,} decided pairs, so the judge "
            "may be rewarding length. Read its reasons, and say in the criterion how length should count."
        )
    seen = [pair for pair in pairs if pair.basis in ("judge", "flip") and pair.outcome != "error"]
    flips = sum(pair.basis == "flip" for pair in seen)
    if len(seen) >= _FEWEST_TO_WARN and flips >= _MANY_FLIPS * len(seen):
        yield (
            f"The judge's choice changed with the order in {flips:,} of {len(seen):,} pairs. "
            "Make the criterion sharper, or use a stronger model."
        )


def _warnings_about_runs(
    record: PreferenceRecord, old: RunRecord, new: RunRecord, pairs: list[JudgedPair]
) -> Iterator[str]:
    crashes = Counter(pair.outcome for pair in pairs if pair.basis == "task_error")
    if crashes["loss"]:
        yield f"The candidate's task raised on {plural(crashes['loss'], 'case')}, counted as losses."
    if crashes["win"]:
        yield f"The baseline's task raised on {plural(crashes['win'], 'case')}, counted as wins."
    if record.left_out:
        yield (
            f"{plural(record.left_out, 'case')} made no pair: "
            "only one run has it, its input changed, or the task raised in both."
        )
    if picked_for_failing(old, new):
        yield "One run holds only cases that had failed in the other, so no verdict can be given."
    if max(old.trials, new.trials) > 1:
        yield "Only the first trial of each case was judged."


def _pair_result(history: History, record: PreferenceRecord, pair: JudgedPair) -> PairResult:
    # A resumed run may have moved its cases, so they are found by id.
    old, new = (
        cases.resolve(history, run_id, pair.case_id) for run_id in (record.baseline, record.candidate)
    )
    return PairResult(
        id=pair.case_id,
        outcome=pair.outcome,
        basis=pair.basis,
        reason=pair.reason,
        input=new.input,
        baseline_output=old.trials[0].output,
        candidate_output=new.trials[0].output,
    )
