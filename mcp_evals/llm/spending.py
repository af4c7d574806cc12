"""Holds calls to the budget, and prices and counts those that the application reports itself."""

from collections.abc import Sequence

from mcp_evals.calls.billing import charge
from mcp_evals.calls.prices import cost_of, how_to_price
from mcp_evals.calls.usage import CallUsage, Tokens
from mcp_evals.core.context import add_usage, counted_calls, current_run, current_trial
from mcp_evals.core.counted_calls import CountedCall
from mcp_evals.core.current_settings import current_settings
from mcp_evals.core.unseen_calls import note_reported_call
from mcp_evals.core.usage import Usage
from mcp_evals.llm.errors import BudgetError, ModelSetupError
from mcp_evals.support.errors import UsageError

_ROUNDING = 1.02


def stop_run(reason: str) -> ModelSetupError:
    """The error to raise, once any run has been told to stop."""
    if run := current_run():
        run.halt(reason, failed=True)
    return ModelSetupError(reason)


def check_priced(model: str, host: str | None = None) -> None:
    """Stop the run if it has a budget and this model has no price."""
    run = current_run()
    if run and run.max_cost is not None and cost_of(model, Tokens(), run.settings, host=host) is None:
        raise stop_run(how_to_price(model, run.settings))


def check_may_call(model: str | None = None, host: str | None = None) -> None:
    """Raise unless a new paid call may start. With no `model`, it is a call that we will not see."""
    if model is None and (run := current_run()) and run.replay_only:
        raise stop_run(
            "The task's model calls are made by another program or a running server, so --replay-only cannot "
            "hold them back. Run without it, or use --rescore to score stored outputs."
        )
    check_budget(model, host)


def check_budget(model: str | None = None, host: str | None = None) -> None:
    """Raise if the run has stopped or spent its budget, or has one and `model` has no price."""
    run = current_run()
    if run is None:
        return
    if run.halted and run.halted.failed:
        raise stop_run(run.halted.reason)
    if model:
        check_priced(model, host)
    if run.halted or run.over_budget:
        raise BudgetError(run.halt_for_budget())


def estimate_cost(
    model: str,
    input_tokens: int = 0,
    output_tokens: int = 0,
    *,
    cache_read_tokens: int = 0,
    cache_write_tokens: int = 0,
) -> float | None:
    """Dollars for one call with these tokens, or None if the model has no known price."""
    return cost_of(
        model, Tokens(input_tokens, output_tokens, cache_read_tokens, cache_write_tokens), current_settings()
    )


def record_usage(
    *,
    model: str,
    input_tokens: int = 0,
    output_tokens: int = 0,
    cache_read_tokens: int = 0,
    cache_write_tokens: int = 0,
    cost_usd: float | None = None,
) -> None:
    """Count a call made with another SDK towards the case's cost and the budget.

    A call that the run has already seen is not counted again. Outside a run it does nothing.
    """
    counts = (input_tokens, output_tokens, cache_read_tokens, cache_write_tokens)
    if not all(isinstance(number, int | float) and 0 <= number < 1e15 for number in (*counts, cost_usd or 0)):
        raise UsageError(f"record_usage takes counts and a cost of 0 or more, not {counts} and {cost_usd!r}.")
    tokens = Tokens(*map(int, counts))
    if not _was_metered(str(model), tokens, cost_usd):
        charge(str(model), tokens, cost=cost_usd)
        note_reported_call()


def _was_metered(model: str, tokens: Tokens, stated_cost: float | None) -> bool:
    """Whether these are the tokens of calls that are already counted. A stated cost then replaces ours."""
    owner = current_trial() or current_run()
    if owner is None:
        return False
    calls = counted_calls(owner)
    # Applications differ in whether the input that they report includes the cached tokens.
    claimed = calls.claim("record_usage", model, tokens.prompt, tokens.output) or calls.claim(
        "record_usage", model, tokens.input, tokens.output
    )
    if stated_cost is not None:
        _replace_cost(claimed, stated_cost)
    return bool(claimed)


def charge_program_s_report(model: str, used: CallUsage | None, stated_cost: float | None) -> None:
    """Count what a program says that it spent, but not again for its metered calls."""
    trial = current_trial()
    metered = counted_calls(trial).claim_all("program", model) if trial else []
    beyond = Tokens(
        max((used.all_input if used else 0) - sum(call.input_tokens or 0 for call in metered), 0),
        max((used.all_output if used else 0) - sum(call.output_tokens or 0 for call in metered), 0),
    )
    if not metered:
        charge(model or "application", used or Tokens(), cost=stated_cost)
    elif stated_cost is not None:
        _add_beyond(metered, stated_cost)
    elif beyond.input:
        charge(model or "application", beyond)
    if not metered or beyond.input:
        note_reported_call()


def _add_beyond(metered: Sequence[CountedCall], stated_cost: float) -> None:
    """A program may report only some of its calls, so its figure never lowers what was metered."""
    known = sum(call.least_usd for call in metered)
    if stated_cost > known and any(call.billed_model and call.cost_usd is None for call in metered):
        _replace_cost(metered, stated_cost)
    elif stated_cost > known * _ROUNDING and (run := current_run()):
        add_usage(Usage("application", cost_usd=stated_cost - known))
        run.warn(
            "The program's cost_usd is above what its metered calls cost, and is taken as what it spent."
        )


def _replace_cost(calls: Sequence[CountedCall], stated_cost: float) -> None:
    """A call that was replayed stays free."""
    for call in calls:
        if call.billed_model:
            correction = stated_cost / len(calls) - call.least_usd
            add_usage(Usage(call.billed_model, unpriced_calls=-(call.cost_usd is None), cost_usd=correction))
