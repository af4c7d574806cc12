"""What the commands share: the project's settings, and printing."""

import signal
import sys
from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING

from mcp_evals.project.root import find_root
from mcp_evals.project.settings import Settings, load_settings
from mcp_evals.support.storable import encode
from mcp_evals.support.text import printable

if TYPE_CHECKING:
    from mcp_evals.engine.handshake import Stop
    from mcp_evals.json_models.base import JsonModel


def settings_of(arguments: Namespace) -> Settings:
    return load_settings(find_root(arguments.project), config=arguments.config, profile=arguments.profile)


def show(
    arguments: Namespace,
    data: "JsonModel",
    text: Callable[[], str],
    on_terminal: Callable[[], None] | None = None,
) -> None:
    if arguments.json:
        print(encode(data.model_dump()))
    elif on_terminal and sys.stdout.isatty():
        on_terminal()
    else:
        print(printable(text()))


def stop_on_signals(stop: "Stop") -> None:
    """The first signal ends the run in good order, and a second Ctrl-C ends it at once."""

    def handle(number: int, _: object) -> None:
        if stop.status and number == signal.SIGINT:
            raise KeyboardInterrupt
        stop.set(
            "interrupted",
            f"It was stopped by {'Ctrl-C' if number == signal.SIGINT else signal.Signals(number).name}.",
        )

    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        # A hang-up that nohup has switched off stays off.
        if hasattr(signal, name) and (
            name != "SIGHUP" or signal.getsignal(getattr(signal, name)) != signal.SIG_IGN
        ):
            signal.signal(getattr(signal, name), handle)
