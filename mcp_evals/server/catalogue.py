"""The tools as clients see them. Every word here costs context in each session."""

from mcp_evals.commands import COMMANDS, Argument, Command

INSTRUCTIONS = """\
Evals for the AI features of this Python project. Use these tools to measure a prompt, model or code change, \
to write evals, or to find why one fails.
Start: scaffold writes an eval for a real function; fill in its cases, and run once before you edit. \
If it answers from documents, scaffold(documents) offers passages for cases, and later for new ones.
The loop: make one edit → run(note="what it is for") → follow the advice on the reply's second line. \
Keep: go on. Revert: call the restore that it gives. Either: a tie, so keep only what is simpler. \
Weigh: a trade or missing evidence; do what it says, or ask the user. The advice is a best guess. \
Where answers vary and the reply offers it, run(settle=true) decides better. \
results(run, case) opens a failure, and results() is the log of all that was tried: read it to pick up work.
The ending: restore(name="best"), add new cases that no edit has seen, and compare(baseline="start", \
candidate="best"). Report the gain on the fresh cases, with its interval and verdict. Without fresh cases, \
say that the figure is from the cases that guided the edits, and is probably less on new ones.
Never copy cases into the code or a prompt, or read held-out ones from the data. \
accept only a loss or a trade that the user intends.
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
    arguments.setdefault("format", Argument(str, default="text", choices=("text", "json")))
    arguments["project"] = Argument(str, for_agents=project)
    return command._replace(arguments=arguments)


TOOLS = {name: _as_tool(name, command) for name, command in COMMANDS.items() if command.for_agents}
