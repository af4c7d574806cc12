"""Chooses among a known format's columns those that suit the function's parameters and result."""

from mcp_evals.datasets.columns import USUAL, names_truth
from mcp_evals.datasets.formats import choices
from mcp_evals.datasets.formats.known import BFCL, CHAT, CHOICES, PROMPTFOO, Format, check_reply_is_truth
from mcp_evals.scaffold.annotations import Type
from mcp_evals.scaffold.data import INPUT_NAMES, Data, Wanted, ending, named
from mcp_evals.support.errors import DataError
from mcp_evals.support.text import listing


def format_inputs(data: Data, known: Format, columns: list[str], wanted: Wanted) -> dict[str, str]:
    """The column for each parameter, as `Data.inputs` has them."""
    given, parameters = wanted.input_column, wanted.inputs
    if known is CHAT and not given:
        check_reply_is_truth(data.rows[0], wanted.expected_column or known.usual("expected", data.rows))
    if known is CHAT and given and wanted.expected_column not in ("", *known.made):
        # The whole conversation is to be labelled.
        return {"": given}
    if known is PROMPTFOO:
        columns = _variables(data, columns)
    if len(parameters) <= 1:
        name, kind = next(iter(parameters.items()), ("", Type()))
        is_whole = given and known.stand_in(given) == known.input
        return {"": given if given and not is_whole else _main_input(data, known, columns, name, kind)}
    inputs = {}
    for name in parameters:
        column = known.stand_in(name)
        # Choices that have no parameter of their own go with the question.
        is_apart = column == known.input and "earlier_messages" not in known.made
        if is_apart and (known is not CHOICES or _takes_choices(wanted)):
            column = name
        if found := column if column in known.made else named(columns, name):
            inputs[name] = found
    spare = [column for column in columns if column not in inputs.values()]
    for name, kind in parameters.items():
        if name not in inputs and not kind.has_default:
            question = named(spare, *choices.QUESTIONS) if _takes_choices(wanted) else None
            column = given or question or _main_input(data, known, spare, name, kind)
            if column in inputs.values() or column == PROMPTFOO.input:
                raise DataError(
                    f"{data.path.name} has no column for {name}. Its columns are {listing(columns, 40)}. "
                    "Name them as the function's parameters."
                )
            inputs[name] = column
    return inputs


def _variables(data: Data, columns: list[str]) -> list[str]:
    if any("vars" in row for row in data.rows):
        columns = [column for column in columns if column.startswith("vars.")]
    return [column for column in columns if not column.startswith("__") and not names_truth(ending(column))]


def _takes_choices(wanted: Wanted) -> bool:
    return len(wanted.inputs) > 1 and bool(named(list(wanted.inputs), "choices", "options", "b"))


def _main_input(data: Data, known: Format, columns: list[str], name: str, kind: Type) -> str:
    if known is PROMPTFOO:
        only = columns[0] if len(columns) == 1 else named(columns, name, *INPUT_NAMES)
        if not only and kind.kind == "str":
            raise DataError(f"Which variable is the input: {listing(columns)}? Name it with input.")
        return only if only and kind.kind != "dict" else known.input
    if "earlier_messages" not in known.made:
        return known.usual("input", data.rows) or named(list(data.rows[0]), *USUAL["input"]) or known.input
    if kind.kind == "list" or (kind.kind == "unknown" and known.stand_in(name) == "earlier_messages"):
        return "earlier_messages"
    if known is BFCL:
        return known.input if kind.kind == "dict" else "question_text"
    openings = [messages[0] for messages in data.values("earlier_messages")]
    if len({str(message["content"]) for message in openings if message["role"] != "user"}) > 1:
        raise DataError(
            f"The system prompts in {data.path.name} differ, and a function of one text would not see them. "
            'Name a function that takes messages, or leave them out with input="last_message".'
        )
    return "user_turns" if any(len(turns) > 1 for turns in data.values("user_turns")) else "last_message"


def format_truth(data: Data, known: Format, wanted: Wanted) -> str | None:
    """The column of right answers, if the user or the format names one."""
    given, returns = wanted.expected_column, wanted.returns.kind
    own = given or named(list(data.rows[0]), *choices.ANSWERS) or ""
    if known is not CHOICES or known.stand_in(own) != "answer_letter" or given in known.made:
        return known.stand_in(given) if given else known.usual("expected", data.rows)
    if given and len(data.values("answer_letter")) < len(data.values(given)):
        return given
    if returns == "int":
        return "answer_index"
    # A function that is given the choices answers as the file does, but not with a place if it gives text.
    are_places = all(str(value).isdecimal() for value in data.values(own))
    return own if _takes_choices(wanted) and (returns == "unknown" or not are_places) else "answer_letter"
