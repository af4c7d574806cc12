"""The commands and their arguments, declared once. The command line and the MCP tools are derived from them.

`cli/NAME.py` carries out a command, and the function NAME in `server/handlers.py` answers its tool. A command
that is no tool declares its arguments in its own module. Text for agents costs context in each session.
"""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from mcp_evals.core.options import Front, offered_by
from mcp_evals.support.record import EMPTY


class Argument(NamedTuple):
    """One argument, which the command spells `--its-name` and the tool `its_name`."""

    # str, int, float, bool, or list for several texts.
    kind: type
    help: str = ""
    placeholder: str | None = None
    for_agents: str = ""
    # Without one, a number is None and any other kind is empty.
    default: Any = None
    choices: tuple[str, ...] = ()
    only: Literal["command", "tool"] | None = None
    # On the command line:
    positional: bool = False
    required: bool = False
    flags: tuple[str, ...] = ()
    # Where the tool differs:
    tool_default: Any = None
    tool_choices: tuple[str, ...] = ()

    @property
    def when_left_out(self) -> Any:
        return self.default if self.default is not None or self.kind in (int, float) else self.kind()


class Command(NamedTuple):
    """A command, which is also a tool if it has a description for agents."""

    help: str
    for_agents: str = ""
    arguments: Mapping[str, Argument] = EMPTY
    read_only: bool = False
    # Whether it may replace something that the user has: a file, a live prompt or the reference.
    destructive: bool = False
    # Whether it runs the user's code, which may reach other systems.
    open_world: bool = False


# The list of tools has a size limit, so agents get these options of `run` without their help.
_PLAIN_FROM_THE_NAME = (
    *("cases", "concurrency", "fail_on_regression", "flags_file", "judge_model", "metadata"),
    *("no_cache", "workers"),
)


def run_options(front: Front) -> dict[str, Argument]:
    """The options of a run that a front takes."""
    return {
        name: Argument(
            option.kind,
            option.help[0].lower() + option.help[1:],
            option.placeholder or (None if option.kind is list else "N"),
            for_agents="" if name in _PLAIN_FROM_THE_NAME else option.help,
            flags=(option.flag,) if option.flag else (),
            only=None if "mcp" in option.offered else "command",
        )
        for name, option in offered_by(front).items()
    }


_OFFSET = Argument(int, "how many to pass over", "N", default=0)
_WAIT = Argument(float, default=45, only="tool")

_RUN = Command(
    "Run evals",
    "Run evals. Gives advice to keep or revert the edit, scores with 95% intervals, and failures by cause.",
    {
        "targets": Argument(
            list,
            "a file, folder, glob, eval name, pattern or FILE:NAME (default: all)",
            "TARGET",
            positional=True,
            only="command",
        ),
        "target": Argument(
            str,
            for_agents="File, folder, glob or eval name. Default: all. "
            '"transcripts" scores coding-agent logs',
            only="tool",
        ),
        "filters": Argument(
            list,
            "only evals whose name holds this, or that have this tag",
            "TEXT",
            flags=("--filter",),
            only="command",
        ),
        "filter": Argument(str, for_agents="Part of an eval's name, or a tag", only="tool"),
        "list": Argument(bool, "list the evals and flags, and run nothing", only="command"),
        "watch": Argument(bool, "run again whenever code or data changes", only="command"),
        **run_options("cli"),
        "logs": Argument(str, for_agents="For transcripts: a log or folder", only="tool"),
        "since": Argument(str, for_agents='For transcripts: a date, or an age such as "7d"', only="tool"),
        "until": Argument(str, only="tool"),
        "wait": _WAIT._replace(for_agents="Seconds (45); then it goes on by itself"),
    },
    open_world=True,
)

_RESULTS = Command(
    "Show a run's cases, or one case",
    "Without run: the history. With run: its summary and cases, failures first. "
    "With case: that case in full.",
    {
        "run": Argument(
            str,
            "an id, latest (the default), previous, best, start, reference, a tag, a branch, a commit or a "
            "sweep",
            for_agents="Id, latest, previous, best, start, reference, tag, branch, commit",
            positional=True,
            default="latest",
            tool_default="",
        ),
        "case": Argument(str, "show this case in full", "ID"),
        "status": Argument(
            str,
            "only passed, failed, errored, skipped or flaky cases",
            for_agents="passed, failed, errored, skipped, flaky. For traces: up, down, corrected",
        ),
        "search": Argument(str, "only cases that hold this text", "TEXT"),
        "by": Argument(
            str,
            "scores by a metadata key, scorer, fact, or expected",
            "KEY",
            for_agents="Slice by metadata, expected, scorer or fact",
        ),
        "confusion": Argument(bool, "which labels are mistaken for which", for_agents="Mistaken labels"),
        "fields": Argument(
            bool, "how often each field is right, worst first", for_agents="Accuracy by field"
        ),
        "groups": Argument(bool, "the groups of failures"),
        "held_out": Argument(bool, "the held-out cases in place of the others", only="command"),
        "traces": Argument(bool, for_agents="The app's traces and online scores", only="tool"),
        "trace": Argument(str, only="tool"),
        "name": Argument(str, for_agents="Filter runs by eval, traces by span", only="tool"),
        "tag": Argument(str, only="tool"),
        "capability": Argument(str, only="tool"),
        "limit": Argument(int, "how many to show (default: 20, or all with --json)", "N", tool_default=20),
        "offset": _OFFSET,
        "wait": Argument(
            float, "wait for a live run to end", "SECONDS", for_agents="Seconds, for a live run", default=0
        ),
    },
    read_only=True,
)

_COMPARE = Command(
    "Test whether one run is better than another",
    "A paired test of two runs. start to best is the gain to report; it runs both on new cases.",
    {
        "baseline": Argument(
            str,
            "a run or an exported file (default: the candidate's own baseline)",
            for_agents="A run. Default: as run chose",
            positional=True,
        ),
        "candidate": Argument(
            str, "a run or an exported file (default: latest)", for_agents="Default latest", positional=True
        ),
        "diff": Argument(bool, "show the patch between the two runs' code"),
        "by": Argument(
            str, "test each value of a metadata key, or of expected", "KEY", for_agents="Test each slice"
        ),
        "margin": Argument(float, "whether the candidate is no more than this much worse", "M"),
        "format": Argument(
            str,
            "markdown gives a summary for a pull request",
            default="text",
            choices=("text", "json", "markdown"),
        ),
        "cluster_by": Argument(str, "treat cases that share this metadata as one cluster", "KEY"),
        "unpaired": Argument(bool, "for runs that share no cases"),
        "held_out": Argument(bool, "compare the held-out cases in place of the others", only="command"),
        "fail_on_regression": Argument(
            bool,
            "exit with 1 if a scorer is really worse, or most cases could not be compared",
            only="command",
        ),
        "limit": Argument(int, "how many changed cases to show (default: 10)", "N", default=10),
        "offset": _OFFSET,
    },
    # Between start and best, it runs either version on the cases that it lacks.
    open_world=True,
)

_PREFER = Command(
    "Have a judge compare two runs' outputs side by side",
    "For outputs with no right answer: a judge compares two runs side by side.",
    {
        "baseline": Argument(str, "a run (default: the one that B is compared with)", "A", positional=True),
        "candidate": Argument(str, "a run, whose wins are counted (default: latest)", "B", positional=True),
        "criterion": Argument(
            str,
            "what makes one output better than another",
            "TEXT",
            for_agents="Required: what is better",
            required=True,
        ),
        "judge_model": Argument(
            str,
            "default: the setting judge_model, or else model",
            "MODEL",
            flags=("--judge-model", "--model"),
        ),
        "max_cost": Argument(float, "stop when the judge has cost this much", "USD"),
        "concurrency": Argument(int, "how many pairs to judge at once", "N", only="command"),
        "no_cache": Argument(bool, "ask the judge again about pairs that it has seen", only="command"),
        "limit": Argument(int, "how many pairs to show (default: 6)", "N", only="command"),
        "wait": _WAIT,
    },
    open_world=True,
)

_ACCEPT = Command(
    "Make a run the reference that later runs are tested against",
    "Make a run the best and the reference. Only for a loss or a trade that the user intends.",
    {"run": Argument(str, "a run, or an eval's name (default: latest)", positional=True)},
    destructive=True,
)

_RESTORE = Command(
    "Put an earlier version's files back",
    "Put the application's files back as a run had them. Gives an undo. Leaves cases and git alone.",
    {
        "name": Argument(
            str,
            "best, a run, or the undo that a restore gave",
            for_agents="best, a run or an undo",
            positional=True,
        )
    },
    destructive=True,
)

_SCAFFOLD = Command(
    "Write an eval for a function",
    "Write an eval for a function or agent. With no arguments, list entry points.",
    {
        "words": Argument(
            list, "short for --function or --kind", "FUNCTION_OR_KIND", positional=True, only="command"
        ),
        "function": Argument(
            str,
            "as shop/support.py:classify or shop.bot:Bot.reply",
            for_agents="As shop/support.py:classify or shop.bot:Bot.reply; or a URL; or a command",
        ),
        "url": Argument(str, "an HTTP endpoint to evaluate, in place of a function", only="command"),
        "command": Argument(str, 'a program to evaluate, as "node bot.js"', "LINE", only="command"),
        "kind": Argument(
            str,
            "minimal, classification, text, retrieval, structured, tool-use, streaming, conversation, open, "
            "transcript, flags (default: by the function)",
            for_agents="Default: guessed. Such as text, conversation, open (no right answers), flags",
        ),
        "path": Argument(str, "the file or folder to write to (default: beside the function, or evals/)"),
        "data": Argument(
            str,
            "a file of cases, or a folder of files",
            "PATH",
            for_agents="A file of cases or a folder of files",
        ),
        "input": Argument(
            str,
            "the data's input column, if the guess is wrong",
            "COLUMN",
            for_agents="Data's input column",
        ),
        "expected": Argument(
            str, "the data's column of right answers", "COLUMN", for_agents="Data's answer column"
        ),
        "body": Argument(
            str,
            'what to send to the URL, as {"q": "{{input}}"}',
            "JSON",
            for_agents='JSON for a URL, as {"q": "{{input}}"}',
        ),
        "output": Argument(
            str,
            "the part of a JSON reply that is the answer",
            "PATH",
            for_agents="The answer's path in a JSON reply",
        ),
        "probe": Argument(
            bool,
            "run one real case, for up to $0.25, and choose the scorers from its output",
            for_agents="Run one case to choose the scorer",
        ),
        "documents": Argument(
            str,
            "the folder that the application answers from; offers passages to write cases from",
            "DIR",
            for_agents="RAG folder: offers passages to write cases from",
        ),
        "model": Argument(str, "with --documents, the model that drafts the cases", "MODEL"),
        "max_cost": Argument(float, "dollars for drafting", "USD", for_agents="USD for model to draft them"),
    },
    open_world=True,
)
# Those that both fronts pass on as they are.
SCAFFOLD_OPTIONS = [name for name, argument in _SCAFFOLD.arguments.items() if not argument.only]

_CHECK = Command(
    "Look for faults in evals, without running them",
    "List evals and flags, load errors and weak cases. Calls no task or model.",
    {
        "targets": Argument(list, "as for run (default: all)", "TARGET", positional=True, only="command"),
        "target": Argument(str, only="tool"),
    },
    open_world=True,
)

_FEEDBACK = Command(
    "Record feedback on a call or a case, or report judge agreement",
    "Record an opinion of a traced call or a case. With neither: how well judges agree with it.",
    {
        "subject": Argument(str, "short for --completion", "ID", positional=True, only="command"),
        "completion": Argument(
            str, "of a completion, a span or a trace", "ID", for_agents="Id of a completion, span or trace"
        ),
        "run": Argument(str, "with --case or --file (default: latest)"),
        "case": Argument(str, "a case of that run", "ID"),
        "thumbs": Argument(str, "whether the output is good", choices=("up", "down")),
        "reason": Argument(str, "why"),
        "expected": Argument(
            str,
            "the right output; a JSON list or object is read as one",
            "TEXT",
            for_agents="The right output",
        ),
        "metadata": Argument(list, "anything else to keep", "KEY=VALUE", for_agents='As ["key=value"]'),
        "scorer": Argument(
            str,
            "the judge that --score or --direction is about",
            for_agents="The judge to correct",
        ),
        "score": Argument(float, "what it should have given"),
        "direction": Argument(
            str, "or only which way it erred", "{too_high,too_low}", tool_choices=("too_high", "too_low")
        ),
        "source": Argument(
            str,
            "whose opinion this is (default: person)",
            for_agents="person only for the user's own verdict",
            choices=("person", "model"),
            default="person",
            tool_default="model",
        ),
        "save_to": Argument(
            str,
            "also write it to this dataset file as a case",
            "FILE",
            for_agents="Dataset to add it to",
        ),
        "file": Argument(
            str,
            "many labels on one scorer of a run, in the columns case and score",
            for_agents="Many labels, in columns case and score",
        ),
        "random_sample": Argument(
            bool, "the file's cases were picked at random, so they may correct the score"
        ),
        "agreement": Argument(
            bool, "report how judges agree with the feedback; the default with no subject", only="command"
        ),
    },
)

_PROMPTS = Command(
    "List, show, diff, add, promote, roll back or optimize prompts",
    "Versions of mcp_evals.prompt() prompts, with scores. Promote only what compare shows to be better.",
    {
        "action": Argument(
            str,
            "default: list",
            positional=True,
            default="list",
            choices=("list", "show", "diff", "add", "promote", "rollback", "optimize"),
        ),
        "name": Argument(str, "the prompt's name", positional=True),
        "versions": Argument(
            list,
            "a number, a hash, latest or promoted; diff takes the old one and the new",
            "VERSION",
            positional=True,
            only="command",
        ),
        "version": Argument(str, "the same, as an option", for_agents="Number, hash, latest or promoted"),
        "against": Argument(
            str, "for diff: the old version", "VERSION", for_agents="For diff: the old version"
        ),
        "content": Argument(str, "for add: the text", "TEXT"),
        "file": Argument(str, "for add: a file with the text", only="command"),
        "note": Argument(str, "for add: what is new in it"),
        "eval": Argument(
            str,
            "for optimize: the eval that scores the prompt",
            "TARGET",
            for_agents="For optimize, with max_cost",
        ),
        "model": Argument(
            str, "for optimize: the model that rewrites it (default: judge_model)", only="command"
        ),
        "candidates": Argument(
            int, "for optimize: rewrites to try (default: 3)", "N", default=3, only="command"
        ),
        "max_cost": Argument(float, "for optimize: the budget for rewriting and scoring together", "USD"),
        "wait": _WAIT,
    },
    destructive=True,
    open_world=True,
)

_CANCEL = Command(
    "Stop a live run",
    "Stop a live run or job, keeping its cases.",
    {"run": Argument(str, "default: the one live run", positional=True)},
)

COMMANDS = {
    "run": _RUN,
    "results": _RESULTS,
    "history": Command("List runs, newest first"),
    "compare": _COMPARE,
    "prefer": _PREFER,
    "accept": _ACCEPT,
    "restore": _RESTORE,
    "scaffold": _SCAFFOLD,
    "init": Command("Add settings, an example and the MCP server to a project"),
    "transcripts": Command("Score Claude Code and Codex logs with the ready checks"),
    "check": _CHECK,
    "traces": Command("List an application's traces and online scores, or show one"),
    "feedback": _FEEDBACK,
    "prompts": _PROMPTS,
    "serve": Command("Open the dashboard"),
    "cancel": _CANCEL,
    "export": Command("Write a run as a file"),
    "clean": Command("Remove old results and cached replies"),
    "mcp": Command("Serve MCP on stdio"),
}
