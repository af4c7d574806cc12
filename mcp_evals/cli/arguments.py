"""The command line's form of declared arguments."""

from argparse import ArgumentParser
from collections.abc import Mapping
from typing import Any

from mcp_evals.commands import Argument


def add_arguments(parser: ArgumentParser, arguments: Mapping[str, Argument]) -> None:
    for name, argument in arguments.items():
        if argument.only == "tool":
            continue
        form: dict[str, Any] = {"help": argument.help, "default": argument.when_left_out}
        if argument.kind is not bool:
            kind = str if argument.kind is list else argument.kind
            form |= {"type": kind, "metavar": argument.placeholder, "choices": argument.choices or None}
        if argument.positional:
            parser.add_argument(name, nargs="*" if argument.kind is list else "?", **form)
        else:
            flags = argument.flags or ["--" + name.replace("_", "-")]
            action = {bool: "store_true", list: "append"}.get(argument.kind, "store")
            parser.add_argument(*flags, dest=name, action=action, required=argument.required, **form)
