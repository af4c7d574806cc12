"""Runs that go on in the background, so that they can outlive the call that began them."""

import threading
from collections.abc import Callable

from mcp_evals.engine.executors.base import Executor
from mcp_evals.engine.recorder import Progress
from mcp_evals.json_models.runs import RunOutcome
from mcp_evals.operations.comparing.naming import find_run
from mcp_evals.operations.running.request import RunRequest
from mcp_evals.operations.running.run import Control, run
from mcp_evals.project.settings import Settings
from mcp_evals.store import runs
from mcp_evals.store.database import History


class Job:
    """One request to run evals, carried out in a thread. Its id is that of its first run."""

    def __init__(self, settings: Settings, request: RunRequest, executor: Executor) -> None:
        self.id = _first_run_id(settings, request)
        self.runs: dict[str, Progress] = {}
        self.ended = threading.Event()
        # Whether a client has been given the outcome.
        self.reported = False
        self.control = Control(executor, on_progress=self._note, first_id=self.id)
        self._outcome: RunOutcome | Exception = RunOutcome()
        threading.Thread(
            target=self._run, args=(settings, request), daemon=True, name="mcp-evals run"
        ).start()

    def _note(self, progress: Progress) -> None:
        self.runs = self.runs | {progress.run: progress}

    def _run(self, settings: Settings, request: RunRequest) -> None:
        try:
            self._outcome = run(settings, request, self.control)
        except Exception as error:
            self._outcome = error
        finally:
            self.ended.set()

    def wait(self, seconds: float, report: Callable[[int, int, str], bool]) -> bool:
        """True once it has ended. `report` hears of progress, and returns False if the caller has gone."""
        waited = 0.0
        while not self.ended.wait(min(0.2, max(seconds - waited, 0))):
            waited += 0.2
            if not self._report(report) or waited >= seconds:
                return False
        self._report(report)
        return True

    def _report(self, report: Callable[[int, int, str], bool]) -> bool:
        begun = list(self.runs.values())
        doing = f"{begun[-1].eval}: {begun[-1].done:,} of {begun[-1].total:,} cases" if begun else "loading"
        return report(sum(one.done for one in begun), sum(one.total for one in begun), doing)

    def outcome(self) -> RunOutcome:
        """Of a job that has ended. It raises what the run raised."""
        self.reported = True
        if isinstance(self._outcome, Exception):
            raise self._outcome
        return self._outcome


def _first_run_id(settings: Settings, request: RunRequest) -> str:
    resumed = request.options.resume
    if not (settings.store_path.exists() or resumed):
        return runs.new_id(None)
    with History(settings.store_path) as history:
        return find_run(settings, history, resumed).id if resumed else runs.new_id(history)


def stop_all(jobs: list[Job], why: str) -> None:
    """Interrupt the jobs, and give each a moment to store what it has."""
    for job in jobs:
        job.control.stop.set("interrupted", why)
    for job in jobs:
        job.ended.wait(3)
