"""The messages between the front and a worker.

    Load    -> Loaded     import an eval file
    Inspect -> Inspected  look at one of its evals without running it
    Plan    -> Planned    read one eval's data
    Start                 begin; the worker then sends WantCases, and FinishedCases as cases finish
    CasesToRun            positions to run, in answer to WantCases
    Spent                 what the other workers have spent
    Finish  -> Finished   run what was given and end; Quit ends at once
    Measure               answered by MetricValues: call the user's own metrics on a finished run's cases

A warm worker first gets Preload, and sends Outdated if that turns out not to fit the code. At any time a
worker may send a LibraryRequest, which its link passes on to the library process.

Any request may be answered by Failed. A link adds Exited when its worker has gone.
"""

import pickle
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple

from mcp_evals.core.context import Halt
from mcp_evals.core.flags import FlagDescription
from mcp_evals.core.metric import MetricRecord
from mcp_evals.core.options import RunOptions
from mcp_evals.core.usage import Usage
from mcp_evals.project.file_use import FileUse
from mcp_evals.project.settings import Settings
from mcp_evals.store.records import CaseRow
from mcp_evals.support.delegation import CallAnswer
from mcp_evals.support.pickling import pack
from mcp_evals.support.record import EMPTY, Record
from mcp_evals.worker.dependencies import Dependencies
from mcp_evals.worker.in_flight import TrialStep
from mcp_evals.worker.spool import Index

# Positions of cases, each from the first up to the second.
Ranges = list[tuple[int, int]]

# Raise it with any change that a worker of another release would misread.
VERSION = 3


class WorkerMessage(Record):
    """Its fields hold only the standard library's types and ours."""


class LibraryImport(NamedTuple):
    """An import of an installed package, with the variables that had been changed by then."""

    module: str
    names: tuple[str, ...]
    environment: tuple[tuple[str, str | None], ...]
    # False if a package made it, on first use.
    by_user_code: bool = False


class Preload(WorkerMessage):
    imports: Sequence[LibraryImport]


class Preloaded(WorkerMessage):
    """The fork server's answer. The libraries may have started threads, or hold what forks must not share."""

    can_fork: bool


class Outdated(WorkerMessage):
    """What was preloaded is not what a fresh process would import now."""

    reason: str = ""


class Imported(WorkerMessage):
    """All that the worker has imported from installed packages so far."""

    imports: list[LibraryImport]
    # Why the later ones are left out, if any are.
    reason: str = ""


class LibraryRequest(WorkerMessage):
    number: int
    action: Literal["begin", "more", "end"]
    # The rest goes with "begin". The variables are sent only when they have changed.
    call: bytes = b""
    is_async: bool = False
    environment: dict[str, str] | None = None


class LibraryAnswer(WorkerMessage):
    number: int
    outcome: CallAnswer


class Load(WorkerMessage):
    settings: Settings
    file: Path
    options: RunOptions
    prompts: dict[str, str]
    # The flags of a sweep's later runs. They are only checked, so that a sweep is refused before it begins.
    other_flags: Sequence[Mapping[str, Any]] = ()
    # On a cluster, where the cases arrive from elsewhere and data files may be absent.
    remote: bool = False


class EvalDescription(Record):
    name: str
    line: int
    tags: list[str]
    capability: str | None
    step: str | None
    scorers: list[str]
    metrics: Sequence[str] = ()


class Loaded(WorkerMessage):
    version: int
    evals: list[EvalDescription]
    flags: list[FlagDescription]
    python: str


class Inspect(WorkerMessage):
    eval: str


class CheckFinding(Record):
    level: Literal["error", "warning", "note"]
    code: str
    message: str


class Inspected(WorkerMessage):
    cases: int
    trials: int
    scorers: list[str]
    findings: list[CheckFinding]


class Plan(WorkerMessage):
    eval: str
    # Where to write the cases. With None they stay in memory.
    spool: Path | None
    # Only the cases with these ids.
    only: Collection[str] | None = None
    # The run whose outputs are to be scored again.
    rescore: str | None = None
    with_ids: bool = False


class Planned(WorkerMessage):
    total: int
    trials: int
    concurrency: int
    timeout: float | None
    tags: list[str]
    capability: str | None
    step: str | None
    metadata: dict[str, Any]
    fail_under: float | dict[str, float] | None
    cluster_by: str | None
    # The flag namespaces that the eval says it reads. None stands for all.
    flag_scope: list[str] | None
    transcripts: bool
    holdout: float | None
    metrics: dict[str, MetricRecord]
    goal: str | None = None
    diagnostics: Sequence[str] = ()
    # As in `RunState`.
    by_trials: Sequence[str] = ()
    of_output: Sequence[str] = ()
    own_scorers: Sequence[str] = ()
    criteria: Mapping[str, str] = EMPTY
    # What `Eval(replay=)` said.
    replays: bool | None = None
    held_out: int
    dependencies: Dependencies
    files: FileUse
    data_hash: str
    # True if the data may hold cases that were not picked.
    partial: bool
    available: int | None
    index: Index
    ids: list[str] | None
    warnings: list[str]


class Start(WorkerMessage):
    plan: Plan
    planned: Planned
    lanes: int = 1
    # How many workers share the run, and so its rate limit.
    workers: int = 1
    # Whether it runs suspects, one at a time, to find out which of them ends a worker.
    alone: bool = False
    in_flight: Path | None = None
    # Steps that ended an earlier worker, with the error to record in place of running them again.
    convicted: Mapping[TrialStep, str] = EMPTY
    spent_usd: float = 0.0


class WantCases(WorkerMessage):
    pass


class CasesToRun(WorkerMessage):
    ranges: Ranges
    # The spool's chunks that hold them, for a worker on another machine.
    chunks: dict[int, bytes] | None = None


class Observations(Record):
    """What a worker has noticed about the run as a whole, so far."""

    flags_read: list[str]
    prompts: dict[str, str]
    warnings: list[str]
    files: FileUse
    # The version of each package that was imported.
    packages: dict[str, str]
    # How requests that missed the cache differed from the recorded ones.
    replay_difference: str | None = None


class FinishedCases(WorkerMessage):
    rows: list[CaseRow]
    usage: list[Usage]
    # Positions that timed out while another case was hogging the process. They run again, alone.
    contested: list[int]
    # Only when they have changed.
    observations: Observations | None = None

    # Plain tuples pickle several times as fast as named ones.
    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"rows": list(map(tuple, self.rows))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state | {"rows": list(map(CaseRow._make, state["rows"]))}


class Spent(WorkerMessage):
    usd: float


class Finish(WorkerMessage):
    pass


class Stuck(Record):
    """The event loop was blocked beyond a timeout, so that only a new worker can go on."""

    steps: list[TrialStep]
    error: str


class Finished(WorkerMessage):
    halt: Halt | None
    stuck: Stuck | None
    teardown_error: str | None


class Measure(WorkerMessage):
    start: Start
    run_id: str
    cluster_by: str | None


class MetricValues(WorkerMessage):
    metrics: dict[str, MetricRecord]


class Quit(WorkerMessage):
    pass


class Alive(WorkerMessage):
    """The worker is still reading data or tearing fixtures down, and does not hang."""


class Failed(WorkerMessage):
    """User code failed outside a trial."""

    file: str
    line: int | None
    message: str
    traceback: str | None
    # The name of the exception's class.
    kind: str
    # The exception itself, from a worker inside the caller's process.
    error: BaseException | None = None


class WorkerExited(WorkerMessage):
    code: int | None
    log: str
    # The machine that ran it can no longer be reached.
    lost: bool = False


def write(stream: IO[bytes], message: WorkerMessage) -> None:
    body = pack(message)
    stream.write(len(body).to_bytes(8, "big") + body)
    stream.flush()


def read(stream: IO[bytes]) -> WorkerMessage | None:
    """None once the other side has gone, even in the middle of a message."""
    try:
        size = int.from_bytes(stream.read(8), "big")
        message = pickle.loads(stream.read(size)) if size < 1 << 34 else None
    except Exception:
        return None
    return message if isinstance(message, WorkerMessage) else None
