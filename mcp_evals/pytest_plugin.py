"""`pytest --evals`. Without that option, this module adds two options and imports nothing more."""

from typing import Any


def pytest_addoption(parser: Any) -> None:
    group = parser.getgroup("mcp-evals")
    group.addoption("--evals", action="store_true", help="also run eval files, each eval as a test")
    group.addoption(
        "--evals-fail-under",
        action="append",
        default=[],
        metavar="[SCORER=]MEAN",
        help="a gate for every eval",
    )


def pytest_configure(config: Any) -> None:
    if config.getoption("--evals"):
        from mcp_evals.cli.under_pytest import EvalCollection

        config.pluginmanager.register(EvalCollection(config), "mcp-evals-collection")
