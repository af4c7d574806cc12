"""A search for a better prompt that goes on in the background, so that it can outlive its call."""

import threading
from collections.abc import Callable

from mcp_evals.engine.executors.base import Executor
from mcp_evals.engine.recorder import Progress
from mcp_evals.json_models.production import Optimisation, OptimisationProgress
from mcp_evals.operations.running.run import Control
from mcp_evals.store import runs


class OptimizeJob:
    """`search` is called in a thread of its own. Its runs and versions are stored as they come."""

    def __init__(self, name: str, executor: Executor, search: Callable[[Control], Optimisation]) -> None:
        self.id = runs.new_id(None)
        self.name = name
        self.ended = threading.Event()
        self.control = Control(executor, on_progress=self._note)
        self._runs: dict[str, Progress] = {}
        self._outcome: Optimisation | Exception | None = None
        threading.Thread(target=self._run, args=(search,), daemon=True, name="mcp-evals optimize").start()

    def _note(self, progress: Progress) -> None:
        self._runs = self._runs | {progress.run: progress}

    def _run(self, search: Callable[[Control], Optimisation]) -> None:
        try:
            self._outcome = search(self.control)
        except Exception as error:
            self._outcome = error
        finally:
            self.ended.set()

    def state(self) -> Optimisation | OptimisationProgress:
        """Its outcome, or how far it has come. It raises what the search raised."""
        outcome = self._outcome
        if isinstance(outcome, Exception):
            raise outcome
        return outcome or self.progress()

    def progress(self) -> OptimisationProgress:
        """The runs that it has begun, the first of them being the current version's."""
        begun = self._runs
        return OptimisationProgress(
            id=self.id, name=self.name, runs=list(begun), cases_done=sum(one.done for one in begun.values())
        )
