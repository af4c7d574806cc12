"""A program in any language as the task."""

import os
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mcp_evals.core.case import Case
from mcp_evals.core.context import RunContext, current_run, note_unseen_activity
from mcp_evals.core.current_settings import current_settings
from mcp_evals.core.trial_end import kill_at_trial_end
from mcp_evals.llm.spending import check_budget, check_may_call
from mcp_evals.support.child_process import Exited, last_words, program_environment, run_program
from mcp_evals.support.errors import EvalsError, UsageError
from mcp_evals.support.json_text import encode, parsed_or
from mcp_evals.support.shell import split_command
from mcp_evals.support.storable import valid_text
from mcp_evals.tasks.per_case import PerCase, case_values, getter
from mcp_evals.tasks.replies import Output, answer_in, charge_reported_usage, check_output
from mcp_evals.tasks.sent_files import with_content

Argv = Sequence[str | os.PathLike[str]] | str
_SHELL_OPERATORS = {"|", "||", "&", "&&", ";", "<", ">", ">>"}


def command(
    argv: PerCase[Argv],
    *,
    output: Output = None,
    cwd: str | os.PathLike[str] | None = None,
    env: PerCase[Mapping[str, str] | None] = None,
) -> Callable[..., Any]:
    """Run a program for each case, as in `tasks.command(["node", "bot.js"])`. No shell is used.

    It reads the input on stdin, text as it is and anything else as JSON, and answers on stdout. `output`
    picks a part of a JSON answer, by a path or a function. It runs in the project's root, or in `cwd` from
    there, with `env` added to the environment. An exit code other than 0 is an error that shows its stderr.

    The calls that it makes through a provider's SDK are metered, held to the budget and replayed.
    """
    check_output(output)
    if not callable(argv):
        _words(argv)
    argv_for, env_for = getter(argv, "argv"), getter(env, "env")

    def command(input: Any, case: Case | None = None) -> Any:
        values = case_values(input, case)
        folder = current_settings().root / (cwd or "")
        words = _words(argv_for(values))
        added = {name: str(value) for name, value in (env_for(values) or {}).items()}
        text = valid_text(input) if isinstance(input, str) else encode(with_content(input))
        exited = _run(words, folder, program_environment() | added, text.encode())
        if exited.stderr:
            print(exited.stderr, end="", file=sys.stderr)
        printed = exited.stdout.removesuffix("\n").removesuffix("\r")
        reply = _parsed(printed)
        charge_reported_usage(reply)
        if output is None and isinstance(input, str):
            return printed
        return answer_in(reply, output)

    return command


def _run(words: list[str], folder: Path, environment: dict[str, str], stdin: bytes) -> Exited:
    """It raises unless the program succeeds."""

    def succeeded(environment: Mapping[str, str], reworded: Callable[[str], str] = str) -> Exited:
        exited = run_program(words, folder, environment, stdin, on_start=kill_at_trial_end)
        exited = Exited(exited.code, reworded(exited.stdout), reworded(exited.stderr))
        if exited.code:
            said = last_words(exited.stderr.strip() or exited.stdout, 1000) or "it printed nothing"
            raise EvalsError(f"{Path(words[0]).name} {exited.ending}: {said}")
        return exited

    run = admit_program()
    if run is None:
        return succeeded(environment)
    from mcp_evals.metering.programs import metered_program

    with metered_program(run, words, folder, environment) as program:
        return succeeded(program.environment, program.proxy.with_real_addresses)


def admit_program() -> RunContext | None:
    """Raise unless a program may be given a case now. Returns the run that meters its calls, if one does."""
    note_unseen_activity()
    run = current_run()
    if run is None or not run.settings.metering:
        check_may_call()
        return None
    # Its calls may all be replayed, and any other is refused at the budget.
    if not run.replay:
        check_budget()
    return run


def command_words(argv: Argv, task: str) -> list[str]:
    if isinstance(argv, str):
        argv = split_command(argv)
        if operators := _SHELL_OPERATORS.intersection(argv):
            raise UsageError(
                f"{task} uses no shell, so {min(operators)} would be passed to the program as it is. "
                "Put the command line in a script, and name that."
            )
    is_list = isinstance(argv, Sequence) and all(isinstance(word, str | os.PathLike) for word in argv)
    if not is_list or not argv:
        raise UsageError(f'{task} takes a list of words, as in ["node", "bot.js"], not {argv!r}.')
    return [os.fspath(word) for word in argv]


def _words(argv: Argv) -> list[str]:
    words = command_words(argv, "tasks.command")
    if any("{{input" in word for word in words):
        raise UsageError(
            "tasks.command gives the input on stdin, and fills in no {{input}}. To pass it as an argument, "
            'give a function: tasks.command(lambda input: ["bot", "--", input]).'
        )
    return words


def _parsed(printed: str) -> Any:
    """A JSON object or list as its value, and anything else as the text."""
    return parsed_or(printed, printed) if printed.lstrip().startswith(("{", "[")) else printed
