"""Work that goes on in the background, so that it can outlive the call that began it."""

import threading
import time
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any, Generic, TypeVar

from mcp_evals.engine.executors.base import Executor
from mcp_evals.engine.recorder import Progress
from mcp_evals.json_models.runs import RunOutcome
from mcp_evals.operations.comparing.naming import find_run
from mcp_evals.operations.running.launching import Control
from mcp_evals.operations.running.request import RunRequest
from mcp_evals.operations.running.run import run
from mcp_evals.project.settings import Settings
from mcp_evals.store import runs
from mcp_evals.store.database import History

# Even with no time to wait, a file that does not load is worth this long a pause to report.
_TIME_TO_BEGIN_S = 3.0

Result = TypeVar("Result")
# Hears how many cases are done, of how many, and what is being done. It returns False if the caller has gone.
Report = Callable[[int, int, str], bool]


class Job(Generic[Result]):
    """`work` is called in a thread of its own. The runs that it makes are stored as they go."""

    _outcome: Result | Exception

    def __init__(self, id: str, executor: Executor, work: Callable[[Control], Result]) -> None:
        self.id = id
        self.runs: dict[str, Progress] = {}
        self.ended = threading.Event()
        # Whether a client has been given the outcome.
        self.reported = False
        self.control = Control(executor, on_progress=self._note)
        threading.Thread(target=self._run, args=(work,), daemon=True, name="mcp-evals job").start()

    def _note(self, progress: Progress) -> None:
        self.runs = self.runs | {progress.run: progress}

    def _run(self, work: Callable[[Control], Result]) -> None:
        try:
            self._outcome = work(self.control)
        except Exception as error:
            self._outcome = error
        finally:
            self.ended.set()

    def wait(self, seconds: float, report: Report) -> bool:
        """Until it ends or the time is up. False if the caller has gone."""
        waited = 0.0
        while not self.ended.wait(min(0.2, max(seconds - waited, 0))):
            waited += 0.2
            if not (wanted := self._report(report)) or waited >= seconds:
                return wanted
        self._report(report)
        return True

    def wait_as_its_caller(self, seconds: float, report: Report) -> None:
        """As `wait`, for the call that began it. If that call is given up, the job is cancelled."""
        deadline = time.monotonic() + _TIME_TO_BEGIN_S
        if not self.wait(seconds, report):
            self.control.stop.set("cancelled", "Its call was cancelled.")
        while not self.runs and time.monotonic() < deadline and not self.ended.wait(0.01):
            continue

    def _report(self, report: Report) -> bool:
        begun = list(self.runs.values())
        doing = f"{begun[-1].eval}: {begun[-1].done:,} of {begun[-1].total:,} cases" if begun else "loading"
        return report(sum(one.done for one in begun), sum(one.total for one in begun), doing)

    def cancel(self) -> None:
        """Stop it, and give it a while to end."""
        self.control.stop.set("cancelled", "It was cancelled.")
        self.ended.wait(10)

    def outcome(self) -> Result:
        """Of a job that has ended. It raises what the work raised."""
        self.reported = True
        if isinstance(self._outcome, Exception):
            raise self._outcome
        return self._outcome


def run_as_job(settings: Settings, request: RunRequest, executor: Executor) -> Job[RunOutcome]:
    """Begin the runs of a request. The job's id is that of the first."""
    first_id = _first_run_id(settings, request)
    return Job(
        first_id, executor, lambda control: run(settings, request, replace(control, first_id=first_id))
    )


def _first_run_id(settings: Settings, request: RunRequest) -> str:
    resumed = request.options.resume
    if not (settings.store_path.exists() or resumed):
        return runs.new_id(None)
    with History(settings.store_path) as history:
        return find_run(settings, history, resumed).id if resumed else runs.new_id(history)


def stop_all(jobs: Collection[Job[Any]], why: str) -> None:
    """Interrupt the jobs, and give each a moment to store what it has."""
    for job in jobs:
        job.control.stop.set("interrupted", why)
    for job in jobs:
        job.ended.wait(3)
