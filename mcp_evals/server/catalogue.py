"""The tools as clients see them. Every word here costs context in each session."""

from mcp_evals.commands import COMMANDS, Argument, Command

INSTRUCTIONS = """\
Evals for the AI features of this Python project. Use these tools to measure a prompt, model or code change, \
to write evals, or to find why one fails.
The loop: scaffold (writes an eval for a real function; fill in its cases) → run → results (open a failure) \
→ edit → run again, which compares with the last run → compare for detail.
Keep or revert a change on the verdict, not on the means: "inconclusive" means that it may be noise. \
Small changes add up: "Since reference" is the verdict on the whole series, so report that one. If it says \
regressed, mend or revert; accept only a loss that the user intends.
An "unconfirmed" gain did not show on the held-out cases: mend the general cause. Never copy cases into \
the code or a prompt, or read held-out ones from the data.
Where cases are slow or costly, run with stop_early or sample, and finish with a whole run.
Run evals through these tools, not a shell. Each run imports the code afresh. A long run goes on after its \
call returns; wait with results(run, wait).
Never invent an expected value or weaken a scorer to make a case pass. With no right answers, use a judge \
or prefer, after reading evals://judges.
The API is in the resource evals://api. In any page, a link to NAME.md is the resource evals://NAME."""


def _as_tool(tool: str, command: Command) -> Command:
    """With the arguments that the tool takes, and the defaults and choices that they have there."""
    arguments = {
        name: argument._replace(
            default=argument.default if argument.tool_default is None else argument.tool_default,
            choices=argument.tool_choices or argument.choices,
        )
        for name, argument in command.arguments.items()
        if argument.only != "command"
    }
    # Every tool takes `project`, which is described only once to spare the agent's context.
    project = "Folder of the git worktree that you work in, if replies name another" if tool == "run" else ""
    arguments["format"] = Argument(str, default="text", choices=("text", "json"))
    arguments["project"] = Argument(str, for_agents=project)
    return command._replace(arguments=arguments)


TOOLS = {name: _as_tool(name, command) for name, command in COMMANDS.items() if command.for_agents}
