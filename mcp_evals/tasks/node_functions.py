"""A TypeScript or JavaScript function as the task."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mcp_evals.calls.output_streams import stream_output
from mcp_evals.core.case import Case
from mcp_evals.core.current_settings import current_settings
from mcp_evals.metering.programs import check_can_replay
from mcp_evals.support.errors import UsageError
from mcp_evals.tasks.per_case import PerCase, case_values, check_placeholders, filled, getter
from mcp_evals.tasks.process_pool import LAUNCHERS, Program, process_for_trial
from mcp_evals.tasks.programs import admit_program
from mcp_evals.tasks.replies import Output, answer_in, charge_reported_usage, check_output
from mcp_evals.tasks.rpc_process import RpcProcess
from mcp_evals.tasks.sent_files import with_content

# A file, and the name of its export if one is given.
NODE_REFERENCE = re.compile(r"(.+\.(?:[mc]?[jt]s|[jt]sx))(?::+([\w$.]+))?")


def node(
    function: str,
    *,
    args: PerCase[Sequence[Any]] = ("{{input}}",),
    output: Output = None,
    cwd: str | os.PathLike[str] | None = None,
    env: PerCase[Mapping[str, str] | None] = None,
) -> Callable[..., Any]:
    """Call an exported function for each case, as in `tasks.node("src/bot.ts:ask")`.

    It runs in the project's own Node and loader, in processes that last for the run. `args` are its
    arguments, in which `{{input}}` and `{{input.key}}` are filled in. `output` picks a part of its result.
    It runs in the folder of its package.json, or in `cwd`, with `env` added to the environment.

    The calls that it makes through a provider's SDK are metered, held to the budget and replayed.
    """
    named = NODE_REFERENCE.fullmatch(function) if isinstance(function, str) else None
    if not (named and named[2]):
        raise UsageError(f'tasks.node takes a file and its export, as in "src/bot.ts:ask", not {function!r}.')
    if not (callable(args) or isinstance(args, list | tuple)):
        raise UsageError(f'args is a list, as in ["{{{{input.question}}}}", "en"], not {args!r}.')
    check_output(output)
    check_placeholders(args, "args")
    file, export = named.groups()
    args_for, env_for = getter(args, "args"), getter(env, "env")

    def node(input: Any, case: Case | None = None) -> Any:
        values = case_values(input, case)
        given = with_content(args_for(values)) if callable(args) else filled(args, values)
        words, folder = node_command(file, cwd)
        added = {name: str(value) for name, value in (env_for(values) or {}).items()}
        if run := admit_program():
            check_can_replay(run)
        program = Program(function, (*words, export), folder, _load, is_task=True, variables=added)
        with process_for_trial(program) as process:
            result = process.rpc.ask("call", {"arguments": given})
        if isinstance(result, dict) and "$chunks" in result:
            result = stream_output(result["$chunks"])
        charge_reported_usage(result)
        return answer_in(result, output)

    return node


def node_command(file: str, cwd: str | os.PathLike[str] | None) -> tuple[list[str], Path]:
    """The words that load a file, named from the project's root, and the folder in which they run."""
    root = current_settings().root
    path = root / file
    packages = (above for above in path.parents if above.is_relative_to(root))
    package = next((above for above in packages if (above / "package.json").is_file()), root)
    folder = package if cwd is None else root / cwd
    return ["node", str(LAUNCHERS / "node_function.cjs"), os.path.relpath(path, folder)], folder


def _load(process: RpcProcess, within_s: float) -> None:
    process.ask("load", {}, within_s)
