"""What a worker does only in a process of its own: it takes the process over, and watches its imports."""

import faulthandler
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from mcp_evals.core.context import RunContext, set_process_run
from mcp_evals.core.eval import Eval
from mcp_evals.project.root import monorepo_root
from mcp_evals.support.text import listing
from mcp_evals.worker.loading import eval_files, installed
from mcp_evals.worker.loading.import_log import ImportLog
from mcp_evals.worker.loading.old_version import import_from_copy
from mcp_evals.worker.loading.preloading import PreloadedLibraries
from mcp_evals.worker.loading.search_path import OtherCheckouts
from mcp_evals.worker.loading.sources import Sources
from mcp_evals.worker.protocol import Imported, WorkerMessage

_SLOW_SET_UP_S = 1.0


class OwnProcess:
    def __init__(
        self,
        run: RunContext,
        sources: Sources,
        preloaded: PreloadedLibraries | None,
        outdated: Callable[[str], NoReturn],
    ) -> None:
        self._run, self._sources = run, sources
        os.chdir(run.settings.root)
        set_process_run(run)
        if preloaded and (fault := preloaded.fault()):
            outdated(fault)
        if run.settings.live_top:
            import_from_copy(run.settings.live_top, run.settings.root)
        sources.install()
        self._log = ImportLog(sources, preloaded, outdated)
        self._log.install()

    def load_evals(self, file: Path) -> dict[str, Eval]:
        self.expect_answer_soon()
        self._log.watch_for_changes()
        began, importing_before = time.perf_counter(), self._log.seconds
        evals = eval_files.load_evals(file, self._run.settings.root)
        own_s = time.perf_counter() - began - (self._log.seconds - importing_before)
        if own_s >= _SLOW_SET_UP_S:
            self._run.warn(
                f"The project's own code took {own_s:.1f} s to set itself up as it was imported. Move slow "
                'set-up, such as loading a model, into a @fixture(scope="run"), which check does not run.'
            )
        self.review_imports()
        return evals

    def expect_answer_soon(self) -> None:
        """Should user code hang, its place is written to the log just before the front gives up."""
        faulthandler.dump_traceback_later(self._run.settings.load_timeout * 0.9, file=2)

    def review_imports(self) -> None:
        """Warn of code that came from where the user would not expect."""
        for warning in OtherCheckouts(self._run.settings.root).warnings():
            self._run.warn(warning)
        settings = self._run.settings
        if copies := installed.copies_from(settings.live_top or monorepo_root(settings.root)):
            self._sources.runs_installed_copy = True
            said = (
                f"{listing(copies, 3)} was imported from an installed copy, and not from the project's "
                "files. Install it as editable, with pip install -e."
            )
            self._run.warn(said)
            if settings.live_top:
                self._run.halt(said, failed=True)
        if self._log.asked_for and installed.is_a_tool_s_environment():
            from mcp_evals.worker.loading.remedies import no_environment

            packages = listing(sorted(self._log.asked_for), 5)
            remedy = no_environment(self._run.settings)
            self._run.warn(f"{packages} came from the environment of mcp-evals itself. {remedy}")

    def imported(self) -> WorkerMessage:
        return Imported(imports=list(self._log.imports), reason=self._log.why_no_more or "")
