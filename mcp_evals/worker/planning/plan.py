"""Reads an eval's data once: gives each case its id, picks those asked for, and spools them."""

import heapq
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from hashlib import blake2b
from itertools import islice
from typing import Any, NamedTuple

from mcp_evals.core.case import ABSENT, Case, as_case
from mcp_evals.core.context import current_run
from mcp_evals.core.eval import Eval
from mcp_evals.core.holdout import is_held_out, place_of
from mcp_evals.core.scorer import Scorer
from mcp_evals.store.records import TrialRecord
from mcp_evals.support import limits
from mcp_evals.support.errors import DataError, NotFoundError, TemplateError
from mcp_evals.support.redaction import redact_name
from mcp_evals.support.storable import canonical, unreadable_part, valid_text
from mcp_evals.support.text import listing, show
from mcp_evals.worker.planning.expectations import Expectations
from mcp_evals.worker.planning.fields import UnseenFields
from mcp_evals.worker.planning.reading import Await, all_cases, open_data
from mcp_evals.worker.spool import CHUNK, Item, Spool

# Counting the cases beyond a limit is worth only this much.
_MOST_COUNTED, _COUNTING_S = 20_000, 2.0


class Identified(NamedTuple):
    """A case with the id under which runs are compared."""

    id: str
    case: Case
    input_digest: bytes


@dataclass
class PlannedCases:
    """The cases that a run is to work through, and what is known of the data that they came from."""

    spool: Spool
    total: int = 0
    held_out: int = 0
    data_hash: str = ""
    # True if the data may hold cases that were not picked.
    partial: bool = False
    # How many cases the data has, where that is known and not all were picked.
    available: int | None = None
    warnings: list[str] = field(default_factory=list)


def identified(cases: Iterable[Case], holdout: float | None) -> Iterator[Identified]:
    """Each case with its id and a digest of its input."""
    # Hashes, since a million ids as text would take more memory than all the rest.
    taken: set[int] = set()
    repeats: dict[str, int] = {}
    numbers: set[int] = set()
    for number, case in enumerate(cases, 1):
        digest = blake2b(canonical(case.input).encode(), digest_size=6).digest()
        if case.id is None:
            name = base = digest.hex()
            if hash(name) in taken and (part := unreadable_part(case.input)):
                raise DataError(
                    f"Case {number} cannot be told from an earlier one: its input holds a {part}, whose "
                    'content cannot be read. Give each case an id, as in Case(..., id="first").'
                )
            while hash(name) in taken:
                repeats[base] = repeats.get(base, 1) + 1
                name = f"{base}-{repeats[base]}"
        else:
            name = redact_name(valid_text(str(case.id)))
            if not name.strip() or len(name) > 500:
                raise DataError(f"Case {number} has the id {show(case.id)}. An id is 1 to 500 characters.")
            if hash(name) in taken:
                first = name if hash(name) in numbers else show(name)
                which = "held out" if is_held_out(name, holdout) else f"input {show(case.input, 40)}"
                raise DataError(
                    f"Two cases have the same id: {first}, and {show(case.id)} of case {number} "
                    f"({which}). Ids are compared as text; make each one unique."
                )
            if not isinstance(case.id, str) and len(numbers) < 100_000:
                numbers.add(hash(name))
        taken.add(hash(name))
        yield Identified(name, case, digest)


def make_plan(
    definition: Eval,
    spool: Spool,
    wait_for: Await,
    *,
    limit: int | None,
    sample: int | None,
    named: Collection[str],
    only: Collection[str] | None,
    stored_trials: Callable[[str, Case], list[TrialRecord]] | None,
    alive: Callable[[], None],
) -> PlannedCases:
    """`named` holds ids or prefixes that a user typed; `only` holds the ids of an earlier run."""
    plan = PlannedCases(spool, partial=bool(named))
    data = open_data(definition, wait_for)
    picks_a_few = named or only is not None or (not sample and limit is not None and limit <= limits.CASES)
    read = map(as_case, data) if picks_a_few else all_cases(definition.name, data, alive)
    cases = identified(read, definition.holdout)
    if named:
        shown = (item for item in cases if not is_held_out(item.id, definition.holdout))
        cases = iter(_named(shown, named))
    if only is not None:
        cases = _among(cases, only, plan)
    if sample:
        cases = iter(_sampled(cases, sample, plan, alive))
    picked = islice(cases, limit)
    unseen, expectations = UnseenFields(definition), Expectations(definition)
    content = blake2b(digest_size=6)
    while batch := list(islice(picked, CHUNK)):
        if unseen:
            for item in batch:
                unseen.see(item.case)
        held_out = [is_held_out(item.id, definition.holdout) for item in batch]
        plan.held_out += sum(held_out)
        for item, hidden in zip(batch, held_out, strict=True):
            if not hidden:
                expectations.see(item.id, item.case)
        content.update("\n".join(map(_all_of, batch)).encode(errors="backslashreplace"))
        items = [
            Item(name, case, stored_trials(name, case) if stored_trials else None) for name, case, _ in batch
        ]
        if evidence := definition.evidence:
            items = [_skipped_if_stale(item, evidence) for item in items]
        spool.append(items, keep=isinstance(definition.data, list | tuple))
        plan.total += len(batch)
        alive()
    if next(cases, None) is not None:
        plan.partial = True
        if not named and only is None:
            plan.available = _size_of(data, cases, plan.total + 1)
    if complaint := unseen.complaint(whole_data=not plan.partial):
        raise TemplateError(complaint)
    plan.warnings += [flaw.message for flaw in expectations.flaws()]
    plan.data_hash = content.hexdigest()
    if not plan.total:
        # The data's own warnings may say what it left out.
        warnings = "".join(f" {warning}" for warning in run.warnings) if (run := current_run()) else ""
        raise DataError(
            f"The eval {definition.name} has no cases. Check its data and any filter on it.{warnings}"
            if only is None
            else f"None of that run's cases is in the data of {definition.name} any more. Run it afresh."
        )
    return plan


def _skipped_if_stale(item: Item, evidence: Scorer) -> Item:
    """Its result is then known already, so its task is not called."""
    if item.case.unfilled or not (why := evidence.why_stale(item.case)):
        return item
    skipped = TrialRecord(output=None, error=None, scores={}, skipped=why, stale=True)
    return item._replace(stored_trials=[skipped])


def _size_of(data: Iterable[Any], rest: Iterator[Identified], seen: int) -> int | None:
    """A generator is not read on, since making its cases may cost something."""
    if isinstance(data, list | tuple):
        return len(data)
    if isinstance(data, Iterator):
        return None
    deadline = time.monotonic() + _COUNTING_S
    with suppress(Exception):
        for _ in rest:
            seen += 1
            if seen > _MOST_COUNTED or time.monotonic() > deadline:
                return None
        return seen
    return None


def _sampled(
    cases: Iterable[Identified], size: int, plan: PlannedCases, alive: Callable[[], None]
) -> list[Identified]:
    """Those whose ids hash lowest, in the data's order. So a sample hardly changes as the data grows."""
    kept: list[tuple[float, int, Identified]] = []
    count = 0
    for count, item in enumerate(cases, 1):
        push = heapq.heappush if len(kept) < size else heapq.heappushpop
        push(kept, (-place_of(item.id, b"sample"), count, item))
        alive()
    if count > size:
        plan.partial, plan.available = True, count
    return [item for _, _, item in sorted(kept, key=lambda entry: entry[1])]


def _all_of(item: Identified) -> str:
    name, case, digest = item
    expected = "" if case.expected is ABSENT else canonical(case.expected)
    return f"{name} {digest.hex()} {expected} {canonical(case.metadata) if case.metadata else ''}"


def _named(cases: Iterable[Identified], names: Collection[str]) -> list[Identified]:
    prefixes = tuple(names)
    candidates = [item for item in cases if item.id.startswith(prefixes)]
    wanted = set()
    for name in names:
        found = sorted((item.id for item in candidates if item.id.startswith(name)), key=len)
        if not found:
            raise NotFoundError(f"There is no case {show(name)}. The results of a run list the ids.")
        if found[0] != name and not all(other.startswith(found[0] + "-") for other in found[1:]):
            raise NotFoundError(f"{show(name)} starts several cases: {listing(found, 5)}. Give more of it.")
        wanted.add(found[0])
    return [item for item in candidates if item.id in wanted]


def _among(cases: Iterable[Identified], only: Collection[str], plan: PlannedCases) -> Iterator[Identified]:
    found = 0
    for item in cases:
        if item.id in only:
            found += 1
            yield item
        else:
            plan.partial = True
    if found < len(only):
        plan.warnings.append(
            f"{len(only) - found:,} of that run's cases are no longer in the data, and were left out."
        )
