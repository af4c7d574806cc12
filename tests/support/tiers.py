"""The option --quick, which runs only the tests that stay in pytest's own process.

A test needs no label to be placed. It is left out at the moment that it starts any program but git, or if
it asks for a fixture below. `@pytest.mark.quick` keeps a test in although it starts programs, and
`@pytest.mark.slow` leaves out one that takes long without any, or that first looks for Node.
"""

import sys
import threading
from pathlib import PurePath

import pytest

# Each needs something that may not be installed, or is shared by several tests.
SLOW_FIXTURES = {"cluster", "local_models", "machine", "page"}
_LEFT_OUT = "left out"


def pytest_addoption(parser):
    parser.addoption(
        "--quick", action="store_true", help="leave out the tests that start programs or take long"
    )


def pytest_configure(config):
    if config.getoption("quick"):
        config.pluginmanager.register(QuickTier())


class QuickTier:
    def __init__(self):
        self._is_watching = self._tried_a_program = False
        sys.addaudithook(self._audit)

    def _audit(self, event, arguments):
        if event != "subprocess.Popen" or not self._is_watching:
            return
        # On another thread it is a task's or a scorer's command, where a skip would be a case's error.
        if (
            threading.current_thread() is threading.main_thread()
            and PurePath(arguments[0] or "").stem != "git"
        ):
            self._tried_a_program = True
            pytest.skip(_LEFT_OUT)

    def pytest_collection_modifyitems(self, config, items):
        slow = {
            item
            for item in items
            if item.get_closest_marker("slow") or SLOW_FIXTURES & set(item.fixturenames)
        }
        config.hook.pytest_deselected(items=list(slow))
        items[:] = [item for item in items if item not in slow]

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        self._is_watching, self._tried_a_program = not item.get_closest_marker("quick"), False
        try:
            return (yield)
        finally:
            self._is_watching = False

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(self, item, call):
        report = yield
        # The skip may have been wrapped or caught on its way up, and then shows as some other failure.
        if self._tried_a_program and call.when != "teardown":
            report.outcome, report.longrepr = "skipped", (str(item.path), 0, _LEFT_OUT)
        return report

    @pytest.hookimpl(tryfirst=True)
    def pytest_report_teststatus(self, report):
        if report.skipped and isinstance(report.longrepr, tuple) and report.longrepr[2] == _LEFT_OUT:
            return _LEFT_OUT, "", _LEFT_OUT.upper()
        return None
