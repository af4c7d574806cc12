"""Evals as pytest items. An eval passes if `mcp-evals run` would exit with 0."""

from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

import pytest

from mcp_evals.core.option_values import EVERY_SCORER, bars
from mcp_evals.core.options import RunOptions
from mcp_evals.engine.executors.local import LocalExecutor
from mcp_evals.operations.authoring.check import list_evals
from mcp_evals.operations.running.launching import Control
from mcp_evals.operations.running.request import RunRequest
from mcp_evals.operations.running.run import run
from mcp_evals.project import discover
from mcp_evals.project.root import find_root, variable
from mcp_evals.project.settings import Settings, load_settings
from mcp_evals.reports import outcomes, runs
from mcp_evals.reports.audience import SHELL
from mcp_evals.support.errors import EvalsError


class EvalCollection:
    def __init__(self, config: pytest.Config) -> None:
        try:
            self._settings = load_settings(find_root(variable("MCP_EVALS_PROJECT") or config.rootpath))
            self._gates = bars("fail_under", config.getoption("--evals-fail-under"))
        except EvalsError as error:
            raise pytest.UsageError(str(error)) from None
        self._files = {file.resolve() for file in discover.eval_files(self._settings)}

    @pytest.hookimpl(wrapper=True)
    def pytest_collect_file(
        self, file_path: Path, parent: pytest.Collector
    ) -> Generator[None, list[Any], list[Any]]:
        others = yield
        if file_path.resolve() not in self._files:
            return others
        # In place of pytest's own collector, which would import the file into this process.
        return [_EvalFile.from_parent(parent, path=file_path, settings=self._settings, gates=self._gates)]

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        for report in (*terminalreporter.stats.get("passed", ()), *terminalreporter.stats.get("failed", ())):
            for line in dict(report.user_properties).get("mcp_evals", "").splitlines():
                terminalreporter.write_line(line)


class _EvalFile(pytest.File):
    def __init__(self, *, settings: Settings, gates: dict[str, float], **others: Any) -> None:
        super().__init__(**others)
        self.settings, self.gates = settings, gates

    def collect(self) -> Iterator[pytest.Item]:
        try:
            found = list_evals(self.settings, LocalExecutor(), [str(self.path)])
        except EvalsError as error:
            raise self.CollectError(str(error)) from None
        if found.problems:
            raise self.CollectError("\n".join(map(outcomes.problem_text, found.problems)))
        for info in found.evals:
            gates = {
                name: least
                for name, least in self.gates.items()
                if name in (EVERY_SCORER, *info.scorers, *info.metrics)
            }
            item = _EvalItem.from_parent(self, name=info.name, settings=self.settings, gates=gates)
            item.extra_keyword_matches.update(info.tags)
            yield item


class _EvalItem(pytest.Item):
    def __init__(self, *, settings: Settings, gates: dict[str, float], **others: Any) -> None:
        super().__init__(**others)
        self.settings, self.gates = settings, gates

    def runtest(self) -> None:
        request = RunRequest(targets=[f"{self.path}:{self.name}"], options=RunOptions(fail_under=self.gates))
        outcome = run(self.settings, request, Control(LocalExecutor()))
        lines = [line for one in outcome.runs for line in (runs.headline(one), *runs.scorer_lines(one))]
        self.user_properties.append(("mcp_evals", "\n".join(lines)))
        if outcome.exit_code:
            pytest.fail(outcomes.outcome_text(outcome, SHELL), pytrace=False)

    def reportinfo(self) -> tuple[Path, None, str]:
        return self.path, None, f"eval {self.name}"
