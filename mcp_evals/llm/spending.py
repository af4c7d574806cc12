"""Charges model calls to the current case and run, and holds them to the budget."""

from mcp_evals.calls.prices import cost_of, how_to_price
from mcp_evals.calls.usage import CallUsage, Tokens
from mcp_evals.core.context import add_usage, current_run
from mcp_evals.core.current_settings import current_settings
from mcp_evals.core.usage import Usage
from mcp_evals.llm.errors import BudgetError, ModelSetupError
from mcp_evals.llm.second_reports import was_metered
from mcp_evals.support.errors import UsageError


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


def check_may_call(model: str, host: str | None = None) -> None:
    """Raise unless a new paid call may start."""
    run = current_run()
    if run is None:
        return
    if run.halted and run.halted.failed:
        raise stop_run(run.halted.reason)
    check_priced(model, host)
    if run.halted or run.over_budget:
        raise BudgetError(run.halt_for_budget())


def charge(
    model: str,
    used: CallUsage | Tokens | None,
    *,
    cached: bool = False,
    cost: float | None = None,
    host: str | None = None,
) -> float | None:
    """Add one call to the current trial and run, and return its cost.

    The cost is unknown outside a run, without a price, or when `used` is None because the reply reported
    no tokens. `host` is where the call went.
    """
    run = current_run()
    if run is None:
        return None
    tokens = used.tokens if isinstance(used, CallUsage) else used
    if cost is None and used:
        cost = cost_of(model, used, run.settings, host=host)
    elif cost is None and cost_of(model, Tokens(1, 1), run.settings, host=host) == 0:
        cost = 0.0
    counted = tokens or Tokens()
    if cached:
        add_usage(
            Usage(
                model,
                cached_calls=1,
                unpriced_cached_calls=cost is None,
                saved_usd=cost or 0,
                saved_tokens=counted.prompt + counted.output,
                uncounted_calls=tokens is None,
            )
        )
        return 0.0
    add_usage(
        Usage(
            model,
            calls=1,
            unpriced_calls=cost is None,
            uncounted_calls=tokens is None,
            input_tokens=counted.prompt,
            output_tokens=counted.output,
            cost_usd=cost or 0,
        )
    )
    if cost is None and run.max_cost is not None:
        run.halt(
            how_to_price(model, run.settings)
            if tokens
            else f"{model} reported no token counts, so the budget cannot be kept. Run without one.",
            failed=True,
        )
    return cost


def charge_unfinished(model: str, host: str | None) -> None:
    """Count a call that was given up on the way. The provider may bill for it, so its cost is unknown."""
    run = current_run()
    if run is None:
        return
    is_free = cost_of(model, Tokens(1, 1), run.settings, host=host) == 0
    add_usage(Usage(model, calls=1, unpriced_calls=not is_free, uncounted_calls=1))
    if run.max_cost is not None and not is_free:
        run.warn(f"A call to {model} ended before it reported its tokens, so the budget does not count it.")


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
    if not was_metered(str(model), tokens, cost_usd):
        charge(str(model), tokens, cost=cost_usd)
