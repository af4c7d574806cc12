"""Scaffolds that need no function, and the files that `init` writes."""

import ast
from contextlib import suppress

from mcp_evals.scaffold.functions import Function, Parameter
from mcp_evals.scaffold.source import literal

TRANSCRIPT_EVAL = '''\
"""How coding agents behave in this project, from their own logs."""

from mcp_evals import Dataset, Eval, Score, Transcript, enrichers, scorers


def read_before_editing(input: Transcript) -> Score | None:
    names = [call.name for call in input.tool_calls]
    if "Edit" not in names:
        return None
    if "Read" in names[: names.index("Edit")]:
        return Score(1)
    return Score(0, reason="it edited a file before it had read any")


Eval(
    "agent-sessions",
    data=Dataset.from_transcripts({path}),
    scorers=[
        scorers.ended_with_answer(),
        scorers.tool_success_rate(),
        scorers.no_repeated_calls(),
        scorers.tests_after_edits(),
        read_before_editing,
    ],
    enrich=[enrichers.overview(), enrichers.tokens_and_cost(), enrichers.tool_use()],
)
'''

EXAMPLE_EVAL = '''\
"""An example to run and to copy. Delete it once you have evals of your own."""

from mcp_evals import Dataset, Eval, scorers


def sentiment(review: str) -> str:
    """Stands in for your own function."""
    praise = ("love", "great", "good", "perfect")
    return "positive" if any(word in review.lower() for word in praise) else "negative"


Eval(
    "example",
    data=Dataset.from_file("example_cases.csv", input="review", expected="label"),
    task=sentiment,
    scorers=[scorers.exact_match(), scorers.regex("^(positive|negative)$")],
    # A model call that has not changed since an earlier run is answered from the cache, at no cost.
    replay=True,
)
'''

EXAMPLE_CASES = """\
review,label,purpose
I love this kettle,positive,happy path
Great value and quick delivery,positive,happy path
It broke after two days,negative,happy path
Not good at all,negative,adversarial
Could not be happier,positive,adversarial
Perfect,positive,boundary
The box was empty,negative,negative
"""

SETTINGS = """\
# Settings for mcp-evals. None is required. Put API keys in .env, not here.

# timeout = 60
# concurrency = 8
# judge_model = "openai/gpt-5-mini"
# max_cost = 5.00

# [profiles.ci]
# concurrency = 4
"""


def _flag_type(parameter: Parameter, default: object) -> str:
    if parameter.type.kind == "labels" and parameter.type.labels:
        return f"Literal[{', '.join(map(literal, parameter.type.labels))}]"
    return "float" if parameter.type.kind == "float" else type(default).__name__


def flags_text(name: str, function: Function | None) -> str:
    """A function's parameters that have plain defaults become the flags."""
    fields = []
    parameters = function.parameters if function else []
    for parameter in parameters:
        with suppress(ValueError, SyntaxError):
            default = ast.literal_eval(parameter.default or "")
            if isinstance(default, str | int | float) and not parameter.name.startswith("_"):
                fields.append(f"{parameter.name}: {_flag_type(parameter, default)} = {literal(default)}")
    fields = fields or ['model: Literal["small", "large"] = "small"', "temperature: float = 0.0"]
    model = name.title().replace("_", "") + "Flags"
    return (
        '"""Switches that experiments can set. '
        f'Code reads them as {name}.{fields[0].partition(":")[0]}."""\n\n'
        + ("from typing import Literal\n\n" if any("Literal[" in line for line in fields) else "")
        + "from mcp_evals import flags\nfrom pydantic import BaseModel\n\n\n"
        + f"class {model}(BaseModel):\n"
        + "".join(f"    {line}\n" for line in fields)
        + f"\n\n{name} = flags({literal(name)}, {model})\n"
    )
