"""What the scorers that call a model share."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from mcp_evals.core.case import ABSENT, Case
from mcp_evals.core.context import current_run
from mcp_evals.core.current_settings import current_settings
from mcp_evals.core.templates import look_up
from mcp_evals.scorers.ready import ReadyOptions, ReadyScorer
from mcp_evals.support.errors import TemplateError

if TYPE_CHECKING:
    from mcp_evals.llm.endpoints import Endpoint


def case_variables(
    input: Any, expected: Any, metadata: Mapping[str, Any], output: Any = ABSENT
) -> dict[str, Any]:
    """What a template or a field name can mean.

    Keys of the metadata and of a dict input stand on their own too.
    """
    named = {"input": input, "output": output, "expected": expected, "metadata": metadata}
    named = {name: value for name, value in named.items() if value is not ABSENT}
    loose = {**(input if isinstance(input, Mapping) else {}), **metadata}
    return {
        **{name: value for name, value in loose.items() if name not in ("output", "expected")},
        **named,
        "case": named,
    }


def field_value(variables: Mapping[str, Any], name: str) -> Any:
    """The value of a field that a scorer cannot do without."""
    if (value := look_up(variables, name)) is ABSENT:
        raise TemplateError(
            f"This case has no {name}. Add it to the case, or leave such cases out with when=."
        )
    return value


class ModelUse:
    """A model as the user named it. Which one that is depends on the run."""

    def __init__(
        self, purpose: str, model: str | None, api_base: str | None, api_key: str | None = None
    ) -> None:
        self._purpose, self._model, self._api_base, self._api_key = purpose, model, api_base, api_key

    def name(self) -> str | None:
        """The run's choice, else the scorer's own, else the settings'."""
        from mcp_evals.llm.endpoints import default_model

        run = current_run()
        override = run.judge_model if run and self._purpose == "judge" else None
        return override or self._model or default_model(current_settings(), self._purpose)

    def _access(self) -> tuple[str | None, str | None]:
        """The scorer's own `api_base` and `api_key`, unless the run chose a model of another provider."""
        from mcp_evals.llm.endpoints import default_model, same_provider

        own, used = self._model or default_model(current_settings(), self._purpose), self.name()
        if own and used and not same_provider(own, used):
            return None, None
        return self._api_base, self._api_key

    def endpoint(self) -> "Endpoint":
        """Where its calls go."""
        from mcp_evals.llm.endpoints import find_endpoint

        return find_endpoint(current_settings(), self._purpose, self.name(), *self._access())


def root_of(name: str) -> str:
    """The variable that a field such as "case.expected.items[0]" is part of."""
    return name.removeprefix("case.").partition(".")[0].partition("[")[0]


class ModelScorer(ReadyScorer):
    """A ready scorer that calls the models in `uses`, and reads the `fields` of a case."""

    def __init__(
        self,
        factory: str,
        function: Callable[..., Any],
        options: ReadyOptions,
        *,
        settings: Mapping[str, Any],
        threshold: float,
        uses: Sequence[ModelUse],
        fields: Sequence[str],
        definition: Any,
        read_expected: Callable[[Any], Any] | None = None,
    ) -> None:
        super().__init__(
            factory,
            function,
            options,
            settings=settings,
            threshold=threshold,
            quick=False,
            read_expected=read_expected,
            whole_expected=any(
                root_of(name) == "expected" and not name.endswith("expected") for name in fields
            ),
        )
        self._uses, self._definition = uses, definition
        self.fields = frozenset(name for name in fields if root_of(name) not in ("output", "trace"))

    def model(self) -> str | None:
        return " + ".join(filter(None, (use.name() for use in self._uses))) or None

    def definition(self) -> Any:
        return self._definition

    def prepare(self) -> None:
        for use in self._uses:
            from mcp_evals.llm.spending import check_priced

            endpoint = use.endpoint()
            endpoint.check_key()
            check_priced(endpoint.model)

    def fields_in(self, case: Case) -> Mapping[str, Any]:
        return case_variables(case.input, case.expected, case.metadata)
