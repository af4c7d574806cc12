"""What all ready scorers share: their options, `on=`, `any_of=` and leaving out reasoning."""

import functools
import inspect
from collections.abc import Callable, Mapping, Set
from typing import Any

from mcp_evals.core.calling import is_async
from mcp_evals.core.case import ABSENT
from mcp_evals.core.score import Score
from mcp_evals.core.scorer import Scorer, ScorerOptions, with_defaults
from mcp_evals.core.templates import look_up
from mcp_evals.scorers import values
from mcp_evals.scorers.cells import data_in, parsed_cell
from mcp_evals.scorers.identities import identity_of
from mcp_evals.support.errors import EvalsError, ScorerError, UsageError
from mcp_evals.support.reasoning import names_think_tag, without_reasoning
from mcp_evals.support.text import did_you_mean, listing, show


class ReadyOptions(ScorerOptions, total=False):
    """The keywords that every ready scorer takes."""

    # The part of the output to score: a name such as "answer", a path such as "a.b", or a function.
    on: str | Callable[[Any], Any] | None
    # `expected` is a list of right answers, and the best score among them counts.
    any_of: bool


class ReadyScorer(Scorer):
    """A scorer that ships with mcp-evals."""

    def __init__(
        self,
        factory: str,
        function: Callable[..., Any],
        options: ReadyOptions,
        *,
        settings: Mapping[str, Any],
        later_settings: Mapping[str, Any] | None = None,
        threshold: float = 1.0,
        quick: bool = True,
        read_expected: Callable[[Any], Any] | None = None,
        fixed_expected: Any = ABSENT,
        whole_expected: bool = False,
    ) -> None:
        """The settings are what it is hashed by, and a `quick` function never blocks.

        `read_expected` raises for a value that the function cannot take. `fixed_expected` stands in for each
        case's own. With `whole_expected`, `on=` picks no part of `expected`.
        """
        _check_options(factory, function, options)
        self._on, self._any_of = options.get("on"), bool(options.get("any_of"))
        self._path_in_expected = self._on if isinstance(self._on, str) and not whole_expected else None
        self._read_expected = read_expected if fixed_expected is ABSENT else None
        self._asks_for_tags = any(names_think_tag(str(value)) for value in settings.values())
        if self._on is not None or "output" in inspect.signature(function).parameters:
            function = self._with_choices(function)
        if fixed_expected is not ABSENT:
            function = _with_expected(function, fixed_expected)
        common: Any = {key: value for key, value in options.items() if key not in ("on", "any_of")}
        super().__init__(function, **with_defaults(common, factory, threshold))
        # The user's own function may block.
        self.quick = quick and not callable(self._on)
        later = {"on": self._on, "any_of": self._any_of, **(later_settings or {})}
        self.settings = {**settings, **later}
        self.identity = identity_of(factory, settings, later)

    def problem_with(self, expected: Any) -> str | None:
        if self._read_expected is None:
            return None
        try:
            for right in self._right_answers(expected, ABSENT):
                self._read_expected(right)
        except EvalsError as problem:
            return str(problem)
        return None

    def _with_choices(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """The function, given the chosen part of the output and each right answer in turn."""
        names = list(inspect.signature(function).parameters)

        def calls(args: tuple[Any, ...], kwargs: dict[str, Any]) -> list[dict[str, Any]]:
            given = dict(zip(names, args, strict=False)) | kwargs
            if "output" in given:
                given["output"] = self._scored_part(given["output"], given.get("expected"))
            if given.get("expected", ABSENT) is ABSENT:
                return [given]
            rights = self._right_answers(given["expected"], given.get("output"))
            return [given | {"expected": right} for right in rights]

        @functools.wraps(function)
        def score(*args: Any, **kwargs: Any) -> Score:
            return _best([function(**given) for given in calls(args, kwargs)])

        @functools.wraps(function)
        async def score_async(*args: Any, **kwargs: Any) -> Score:
            scores: list[Score] = []
            for given in calls(args, kwargs):
                scores.append(await function(**given))
                # Each further answer would cost a call to a model.
                if scores[-1].value == 1:
                    break
            return _best(scores)

        return score_async if is_async(function) else score

    def _scored_part(self, output: Any, expected: Any) -> Any:
        """Reasoning is not the answer, unless the scorer or the case asks for its tags."""
        part = output if self._on is None else _part_of(output, self._on)
        if not callable(self._on):
            values.refuse_raw_stream(part)
        if not isinstance(part, str) or (answer := without_reasoning(part)) is part:
            return part
        return part if self._asks_for_tags or names_think_tag(str(expected)) else answer

    def _right_answers(self, expected: Any, part: Any) -> list[Any]:
        if not self._any_of:
            return [self._part_of_expected(expected, part)]
        listed = values.simplified(parsed_cell(picked := self._part_of_expected(expected, part)))
        if (texts := values.squad_answers(listed)) is not None:
            listed = texts
        if not isinstance(listed, list | Set):
            return [picked]
        if not listed:
            raise ScorerError("any_of=True needs a right answer, and expected is empty. Fill it in.")
        return [self._part_of_expected(right, part) for right in listed]

    def _part_of_expected(self, expected: Any, part: Any) -> Any:
        """An `expected` that is shaped like the whole output is cut down to the same part."""
        path = self._path_in_expected
        if path is None or (inner := _at(parsed_cell(expected), path)) is ABSENT:
            return expected
        # With on="address", the part may itself have a field named address, and expected be that part.
        is_the_part = _at(part, path) is not ABSENT and _at(inner, path) is ABSENT
        return expected if is_the_part else inner


def _check_options(factory: str, function: Callable[..., Any], options: ReadyOptions) -> None:
    known = ReadyOptions.__optional_keys__
    if unknown := sorted(options.keys() - known):
        raise TypeError(f"{factory}() got an unexpected keyword argument {unknown[0]!r}")
    on = options.get("on")
    if on is not None and not callable(on) and not (isinstance(on, str) and on):
        raise UsageError(
            f'on takes a name such as "answer", a path such as "a.b", or a function, not {on!r}.'
        )
    if options.get("any_of") and "expected" not in inspect.signature(function).parameters:
        raise UsageError(f"{factory} does not read expected, so any_of=True has no meaning. Remove it.")


def _with_expected(function: Callable[..., Any], expected: Any) -> Callable[..., Any]:
    def score(output: Any) -> Any:
        return function(output, expected)

    return score


def _at(value: Any, path: str) -> Any:
    if isinstance(value, Mapping) and path in value:
        return value[path]
    return look_up({"value": value}, f"value{path}" if path.startswith("[") else f"value.{path}")


def _part_of(output: Any, on: str | Callable[[Any], Any]) -> Any:
    if callable(on):
        return on(output)
    data = data_in(without_reasoning(output)) if isinstance(output, str) else output
    if (part := _at(data, on)) is not ABSENT:
        return part
    names = [str(name) for name in values.fields_of(data) or ()]
    if (answer := values.answer_in(output)) is not output:
        reply = data_in(answer)
        if not isinstance(reply, str) and (part := _at(reply, on)) is not ABSENT:
            return part
        names = [*map(str, values.fields_of(reply) or ()), *names]
    has = f"{did_you_mean(on, names)} It has {listing(names, 8)}." if names else f" It is {show(output)}."
    raise ScorerError(f"The output has no {on}, which on= names.{has}")


def _best(scores: list[Score]) -> Score:
    if len(scores) == 1:
        return scores[0]
    best = max(scores, key=lambda score: -1 if score.value is None else score.value)
    if best.value != 1 and best.reason:
        best.reason += f" (the closest of {len(scores)} right answers)"
    return best
