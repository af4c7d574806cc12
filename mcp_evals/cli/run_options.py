"""The command line's form of a run's options."""

from argparse import ArgumentParser

from mcp_evals.core.options import Front, offered_by


def add_run_options(parser: ArgumentParser, front: Front) -> None:
    for name, option in offered_by(front).items():
        flag = option.flag or "--" + name.replace("_", "-")
        help = option.help[0].lower() + option.help[1:]
        if option.kind is bool:
            parser.add_argument(flag, dest=name, help=help, action="store_true")
        elif option.kind is list:
            parser.add_argument(flag, dest=name, help=help, action="append", metavar=option.placeholder)
        else:
            parser.add_argument(
                flag, dest=name, help=help, type=option.kind, metavar=option.placeholder or "N"
            )
