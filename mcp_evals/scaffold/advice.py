"""What to tell the user about an eval that was just written: what was guessed, and what is left to do."""

import re
from collections.abc import Iterator

from mcp_evals.scaffold.answers import are_calls
from mcp_evals.scaffold.data_files import Data
from mcp_evals.scaffold.kinds import ScorerText
from mcp_evals.scaffold.parts import all_parts
from mcp_evals.scaffold.plan import EvalPlan
from mcp_evals.scaffold.task_text import fixture_name
from mcp_evals.support.text import listing, show

_NAMED_AS_TRUTH = re.compile(r"(?i)^(?:expected|gold|correct|required|forbidden)|^(?:reference_)?tool_calls$")


def to_fill_in(plan: EvalPlan, scoring: ScorerText, text: str) -> Iterator[str]:
    """What must be done before a run means anything."""
    data, function = plan.data, plan.function
    if data is None:
        step = "Replace each TODO; until then that case is skipped."
        if plan.converses:
            step += " input is the user's turns, in order."
        if scoring.expected:
            step += (
                f" expected is {scoring.expected}. "
                "Take it from the specification or the user, never from the function's own output."
            )
        yield step
    elif data.expected is None and scoring.scorers and data.glob:
        yield (
            f"The files have no right answers. Put each in a .json or .txt file of the same name, and pass "
            f'expected=".json" or ".txt": {scoring.expected}.'
        )
    elif data.expected is None and scoring.scorers and not plan.documents:
        yield f"The data has no column of right answers. Add one named expected: {scoring.expected}."
    if function is None and plan.service is None:
        yield f"Make {'reply' if plan.converses else 'task'} call the code under test."
    if function and function.instance and function.instance.arguments:
        arguments = listing(function.instance.arguments)
        yield f"In the fixture {fixture_name(function)}, give {function.owner} its {arguments}."
    if function and function.dependencies and "TODO" in text.partition("def deps(")[2].partition("\n\n")[0]:
        yield "In the fixture deps, replace each TODO by what the agent depends on."
    if function and function.set_up and not function.set_up.can_be_called:
        place = f"{function.set_up.module}:{function.set_up.name}".rstrip(":")
        yield f"DSPy needs an LM. Above Eval, configure one as {place} does."
    if plan.part_is_undecided:
        choices = f": one of {listing(all_parts(plan.returns))}"
        yield f"In task, replace TODO by the part of the result that the right answers are about{choices}."
    yield from scoring.to_do


def notes(plan: EvalPlan) -> Iterator[str]:
    """The guesses that the user should see."""
    if plan.documents:
        yield "A reply must hold expected, or with no answer fit the pattern DECLINES."
    elif plan.data:
        yield _about_data(plan.data)
        if unscored := _unscored_truths(plan.data):
            yield (
                f"No scorer checks {listing(map(show, unscored))}. To score such a column too, scaffold a "
                "second eval with it as expected."
            )
    if plan.holds_out:
        yield "A quarter of the cases is held out: run but not shown, to confirm that a gain is real."
    if plan.scored.field and not plan.converses and plan.kind != "open":
        yield f"Scorers look at the result's {plan.scored.field}, as on= says."
    service = plan.service
    if service is None:
        return
    if service.task == "mcp":
        yield "The server's tools really run. Stub those that write, as the comment in the eval shows."
        return
    if service.url and service.body is None and not (service.handler and service.handler.parameters):
        yield "body= is a guess. Make it the JSON that the endpoint takes."
    if not service.output and not plan.returns.fields and plan.kind != "structured":
        yield 'The whole reply is scored. If it is JSON, name the part that is the answer: output="answer".'
    if service.url and plan.documents:
        yield "evidence cannot see the calls of a running service. To have it, name its function or command."
    if service.url:
        yield 'Start the endpoint before a run. For a key: headers={"Authorization": "Bearer ${API_KEY}"}.'


def _unscored_truths(data: Data) -> list[str]:
    """Columns that are named as right answers are, and that the eval leaves out."""
    answers = data.expected.values() if isinstance(data.expected, dict) else [data.expected or ""]
    used = {column.partition(".")[0] for column in (*answers, *data.inputs.values())}
    # A format's columns of calls are the same calls in other shapes.
    if data.format:
        used.add("expected_calls")
        if are_calls(data):
            used.add("expected_tools")
    columns = dict.fromkeys(column for row in data.rows for column in row)
    return [
        column
        for column in columns
        if _NAMED_AS_TRUTH.search(column) and column.partition(".")[0] not in used and data.values(column)
    ]


def _about_data(data: Data) -> str:
    if data.glob:
        answer = f"in the {data.expected} file beside it" if data.expected else "not given"
        if data.expected == "folder":
            answer = "its subfolder's name"
        return f"In {data.path.name}, each file that matches {data.glob} is a case, and expected is {answer}."
    answers = list(data.expected.values()) if isinstance(data.expected, dict) else [data.expected]
    expected = listing(map(show, answers)) if data.expected else "not given"
    sentence = (
        f"From {data.path.name}, the input is {listing(map(show, data.inputs.values()))} and expected "
        f"is {expected}."
    )
    return f"{sentence} The id is {show(data.id)}." if data.id else sentence
