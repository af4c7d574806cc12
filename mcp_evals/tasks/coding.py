"""The real Claude Code or Codex as the task."""

import atexit
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from mcp_evals.core.case import Case
from mcp_evals.core.context import current_run, off_the_clock
from mcp_evals.core.file import locate
from mcp_evals.core.folder_copy import FolderCopy
from mcp_evals.core.trial_end import at_trial_end, kill_at_trial_end
from mcp_evals.llm.errors import BudgetError
from mcp_evals.llm.spending import check_may_call
from mcp_evals.support.child_process import run_program
from mcp_evals.support.errors import HarnessError, UsageError
from mcp_evals.support.storable import valid_text
from mcp_evals.support.text import as_text
from mcp_evals.tasks.agent_programs import PROGRAMS, AgentProgram, Choices
from mcp_evals.tasks.agent_work import AgentWork, Bill, add_to_trace
from mcp_evals.tasks.per_case import PerCase, case_values, getter
from mcp_evals.transcripts.finding import sessions_in

Location = str | os.PathLike[str]


def coding_agent(
    agent: PerCase[Literal["claude", "codex"]],
    *,
    workspace: PerCase[Location],
    allowed_tools: PerCase[Sequence[str] | None] = None,
    model: PerCase[str | None] = None,
    instructions: PerCase[str | os.PathLike[str] | None] = None,
    skills: PerCase[Sequence[Location] | None] = None,
    mcp_servers: PerCase[Mapping[str, Mapping[str, Any]] | None] = None,
    arguments: PerCase[Sequence[str] | None] = None,
) -> Callable[..., AgentWork]:
    """Give each case's input to Claude Code or Codex, in a fresh copy of the folder `workspace`.

    The output is its `Transcript`, with `diff`, `cost` and `workspace`. Grade it with `command_passes`.
    By default it may edit files in the copy; `allowed_tools`, such as `["Edit", "Bash(pytest *)"]`, replaces
    that. `instructions` is the text or `Path` of its CLAUDE.md or AGENTS.md, `skills` are folders, and
    `mcp_servers` are entries as in .mcp.json. `arguments` go to the program as they are.

    Each may be a function, called for each trial, so that a flag can vary it: `model=lambda: f.model`.
    A copy is no sandbox: a command that you allow runs with your rights.
    """
    calling_file = Path(sys._getframe(1).f_code.co_filename)
    if not callable(agent):
        _program_named(agent)
    if not callable(workspace):
        workspace = _folder(workspace, calling_file)
    given: dict[str, Any] = {
        "agent": agent,
        "workspace": workspace,
        "allowed_tools": allowed_tools,
        "model": model,
        "instructions": instructions,
        "skills": skills,
        "mcp_servers": mcp_servers,
        "arguments": arguments,
    }
    getters = {name: getter(value, name) for name, value in given.items()}

    def coding_agent(input: Any, case: Case | None = None) -> AgentWork:
        chosen: dict[str, Any] = {name: get(case_values(input, case)) for name, get in getters.items()}
        kind = _program_named(chosen["agent"])
        check_may_call()
        copy = FolderCopy(_folder(chosen["workspace"], calling_file))
        if not at_trial_end("The workspace", copy.remove):
            atexit.register(copy.remove)
        with off_the_clock():
            copy.copy_in(copy.original)
            _add_instructions(copy, kind, chosen["instructions"], calling_file)
            for skill in _listed(chosen["skills"]) or ():
                _add_skill(copy, kind, _folder(skill, calling_file))
            copy.record_start()
        choices = Choices(
            chosen["model"], _listed(chosen["allowed_tools"]), chosen["mcp_servers"] or {}, _budget_left()
        )
        program = kind(copy, choices)
        command = [chosen["agent"], *program.prepare(), *(_listed(chosen["arguments"]) or ())]
        return _work(program, command, as_text(input))

    return coding_agent


def _work(program: AgentProgram, command: list[str], prompt: str) -> AgentWork:
    copy, logs = program.copy, program.home / program.logs
    bill = Bill(logs)

    def keep_to_budget() -> None:
        bill.charge_finished()
        check_may_call()

    try:
        exited = run_program(
            command,
            copy.folder,
            program.environment(),
            valid_text(prompt).encode(),
            keep_to_budget,
            on_start=kill_at_trial_end,
        )
    finally:
        bill.charge_rest()
    if program.stopped_for_budget(exited) and (run := current_run()):
        raise BudgetError(run.halt_for_budget())
    sessions = [session for session in sessions_in([logs]) if session.scope == "session"]
    failure = program.failure(exited)
    # Until a model has answered, the agent has done nothing that it could be blamed for.
    if failure is not None and not (program.is_own_failure(exited) and bill.has_responses):
        raise HarnessError(f"{program.title} {exited.ending}: {failure or 'it printed nothing'}")
    if not sessions:
        raise HarnessError(f"{program.title} left no log. Remove any argument that turns its log off.")
    with off_the_clock():
        work = AgentWork(
            sessions[0].head, sessions[0].relatives, diff=copy.diff(), folder_copy=copy, gave_up=failure
        )
        add_to_trace(work)
    return work


def _program_named(agent: object) -> type[AgentProgram]:
    if not isinstance(agent, str) or agent not in PROGRAMS:
        raise UsageError(
            f'coding_agent runs "claude" or "codex", not {agent!r}. For others, use tasks.command.'
        )
    return PROGRAMS[agent]


def _folder(path: Location, calling_file: Path) -> Path:
    found = locate(path, calling_file)
    if not found.is_dir():
        raise UsageError(f"coding_agent needs a folder, and {found} is not one.")
    return found


def _listed(given: Any) -> list[Any] | None:
    """One name stands for a list of it."""
    if given is None:
        return None
    return [given] if isinstance(given, str | os.PathLike) else list(given)


def _add_instructions(
    copy: FolderCopy, kind: type[AgentProgram], instructions: Location | None, calling_file: Path
) -> None:
    if isinstance(instructions, os.PathLike):
        copy.copy_in(locate(instructions, calling_file), kind.instructions_file)
    elif instructions is not None:
        file = copy.folder / kind.instructions_file
        # It is often a link to the other agent's file.
        file.unlink(missing_ok=True)
        file.write_text(instructions, encoding="utf-8")


def _add_skill(copy: FolderCopy, kind: type[AgentProgram], skill: Path) -> None:
    if not (skill / "SKILL.md").is_file():
        raise UsageError(f"A skill is a folder with a SKILL.md, and {skill} has none.")
    copy.copy_in(skill, f"{kind.skills_folder}/{skill.name}")


def _budget_left() -> float | None:
    """Dollars that the run may still spend, if it has a budget."""
    run = current_run()
    if run is None or run.max_cost is None:
        return None
    return run.max_cost - run.spent_here - run.spent_elsewhere
