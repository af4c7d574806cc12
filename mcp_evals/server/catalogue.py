"""The tools as clients see them. Every word here costs context in each session."""

from dataclasses import dataclass

from mcp_evals.core.options import offered_by
from mcp_evals.server.arguments import Argument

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


@dataclass(frozen=True)
class Tool:
    """A tool's entry in the list. The function of the same name in `handlers` answers it."""

    description: str
    arguments: dict[str, Argument]
    read_only: bool = False
    # Whether it runs the user's code, which may reach other systems.
    open_world: bool = False


_FORMAT = Argument(str, "", "text", ("text", "json"))
_RUN = "Id, latest, previous, reference, a tag, branch or commit"
# The list of tools has a size limit, so these options of `run` go without their help.
_PLAIN_FROM_THE_NAME = (
    "cases",
    "concurrency",
    "fail_on_regression",
    "flags_file",
    "judge_model",
    "metadata",
    "no_cache",
    "workers",
)

TOOLS = {
    "run": Tool(
        "Run evals. Gives scores with 95% intervals, the change against the last comparable run, and "
        "failures grouped by cause.",
        {
            "target": Argument(
                str, 'File, folder, glob or eval name. Default: all. "transcripts" scores coding-agent logs'
            ),
            "filter": Argument(str, "Part of an eval's name, or a tag"),
            **{
                name: Argument(option.kind, "" if name in _PLAIN_FROM_THE_NAME else option.help)
                for name, option in offered_by("mcp").items()
            },
            "logs": Argument(str, "For transcripts: a log or folder to read"),
            "since": Argument(str, 'For transcripts: a date, or an age such as "7d"'),
            "until": Argument(str),
            "wait": Argument(float, "Seconds; then the run goes on by itself. Default 45", 45),
            "format": _FORMAT,
        },
        open_world=True,
    ),
    "results": Tool(
        "Without run: the history. With run: its summary and cases, failures first. With case: "
        "that case in full.",
        {
            "run": Argument(str, _RUN),
            "case": Argument(str),
            "status": Argument(
                str,
                "passed, failed, errored, skipped, flaky. For traces: up, down, corrected",
            ),
            "search": Argument(str),
            "by": Argument(str, "Scores for each value of a metadata key, or of expected"),
            "confusion": Argument(bool, "Which labels are mistaken for which"),
            "groups": Argument(bool, "All groups of failures"),
            "traces": Argument(bool, "List the app's traces and online scores"),
            "trace": Argument(str),
            "name": Argument(str, "Filters the history by eval, or traces by span"),
            "tag": Argument(str),
            "capability": Argument(str),
            "limit": Argument(int, "", 20),
            "offset": Argument(int, "", 0),
            "wait": Argument(float, "Seconds, for a live run", 0),
            "format": _FORMAT,
        },
        read_only=True,
    ),
    "compare": Tool(
        "Whether a change helped: "
        "a paired test for each scorer, cases fixed and broken, and what differed between two runs.",
        {
            "baseline": Argument(str, "A run, or reference. Default: as run chose"),
            "candidate": Argument(str, "Default latest"),
            "cluster_by": Argument(str),
            "unpaired": Argument(bool, "For runs that share no cases"),
            "limit": Argument(int, "", 10),
            "offset": Argument(int, "", 0),
            "format": _FORMAT,
        },
        read_only=True,
    ),
    "prefer": Tool(
        "For outputs with no right answer: a judge compares two runs side by side.",
        {
            "baseline": Argument(str),
            "candidate": Argument(str),
            "criterion": Argument(str, "Required: what makes an output better"),
            "judge_model": Argument(str),
            "max_cost": Argument(float),
            "wait": Argument(float, "", 45),
            "format": _FORMAT,
        },
        open_world=True,
    ),
    "accept": Tool(
        "Make a run the reference that later runs are tested against. Only for a loss that the user intends.",
        {"run": Argument(str), "format": _FORMAT},
    ),
    "scaffold": Tool(
        "Write an eval file for a real function, and say what to fill in. Never overwrites.",
        {
            "function": Argument(
                str, "As shop/support.py:classify or shop.bot:Bot.reply; or a URL; or a command"
            ),
            "data": Argument(
                str, "A file of cases (CSV, JSONL, XLSX...) or a folder of files. Default: blank cases"
            ),
            "kind": Argument(
                str,
                "Default: by the function. minimal, classification, text, retrieval, structured, tool-use, "
                "streaming, conversation, open (no right answers), transcript or flags",
            ),
            "path": Argument(str),
            "input": Argument(str, "The data's input column"),
            "expected": Argument(str, "Its column of right answers"),
            "body": Argument(str, 'JSON for a URL, as {"q": "{{input}}"}'),
            "output": Argument(str, "The answer's path in a JSON reply"),
            "format": _FORMAT,
        },
    ),
    "check": Tool(
        "List evals, scorers and flags, and report load errors and weak or unfilled cases. "
        "Calls no task or model.",
        {"target": Argument(str), "format": _FORMAT},
        open_world=True,
    ),
    "feedback": Tool(
        "Record an opinion of a traced call or of a run's case. With no subject: "
        "how well judges agree with such feedback.",
        {
            "completion": Argument(str, "Id of a completion, span or trace"),
            "run": Argument(str),
            "case": Argument(str),
            "thumbs": Argument(str, "", None, ("up", "down")),
            "reason": Argument(str),
            "expected": Argument(str, "The right output"),
            "metadata": Argument(list, 'As ["key=value"]'),
            "scorer": Argument(str, "The judge that score or direction corrects"),
            "score": Argument(float),
            "direction": Argument(str, "", None, ("too_high", "too_low")),
            "source": Argument(
                str,
                "person only if you relay the user's own verdict. Default model",
                "model",
                ("person", "model"),
            ),
            "save_to": Argument(str, "Dataset file to add it to as a case"),
            "file": Argument(str, "Many labels, in columns case and score"),
            "random_sample": Argument(bool),
            "format": _FORMAT,
        },
    ),
    "prompts": Tool(
        "Versions of mcp_evals.prompt() prompts, with scores and feedback. "
        "Promote only what compare shows to be better.",
        {
            "action": Argument(
                str, "", "list", ("list", "show", "diff", "add", "promote", "rollback", "optimize")
            ),
            "name": Argument(str),
            "version": Argument(str, "Number, hash, latest or promoted"),
            "against": Argument(str, "For diff: the old version"),
            "content": Argument(str),
            "note": Argument(str),
            "eval": Argument(str, "For optimize, with max_cost"),
            "max_cost": Argument(float),
            "wait": Argument(float, "", 45),
            "format": _FORMAT,
        },
    ),
    "cancel": Tool(
        "Stop a live run or job. Finished cases are kept.",
        {"run": Argument(str), "format": _FORMAT},
    ),
}
