"""Charges model calls to the current trial and run, whoever saw them. `host` is where a call went."""

from mcp_evals.calls.prices import cost_of, how_to_price
from mcp_evals.calls.usage import CallUsage, Tokens
from mcp_evals.core.context import add_usage, current_run
from mcp_evals.core.usage import Usage
from mcp_evals.project.settings import Settings

_NO_TOKENS = Tokens()


def charge(
    model: str,
    used: CallUsage | Tokens | None,
    *,
    cached: bool = False,
    cost: float | None = None,
    host: str | None = None,
) -> float | None:
    """Add one call, and return its cost. For a `cached` call that is what it saved.

    The cost is unknown outside a run, without a price, or when `used` is None because the reply reported
    no tokens.
    """
    run = current_run()
    if run is None:
        return None
    tokens = used.tokens if isinstance(used, CallUsage) else used
    if cost is None and used:
        cost = cost_of(model, used, run.settings, host=host)
    elif cost is None and _is_free(model, run.settings, host):
        cost = 0.0
    counted, usage = tokens or _NO_TOKENS, Usage(model, uncounted_calls=tokens is None)
    if cached:
        usage.cached_calls, usage.unpriced_cached_calls = 1, cost is None
        usage.saved_usd, usage.saved_tokens = cost or 0, counted.prompt + counted.output
    else:
        usage.calls, usage.unpriced_calls, usage.cost_usd = 1, cost is None, cost or 0
        usage.input_tokens, usage.output_tokens = counted.prompt, counted.output
    add_usage(usage)
    if cost is None and not cached and run.max_cost is not None:
        run.halt(
            how_to_price(model, run.settings)
            if tokens
            else f"{model} reported no token counts, so the budget cannot be kept. Run without one.",
            failed=True,
        )
    return cost


def charge_unfinished(
    model: str, host: str | None, reported: Tokens = _NO_TOKENS, estimate: float | None = None
) -> None:
    """Count a call that was given up on the way. The provider may bill for it, so its cost is unknown.

    An `estimate` still counts against the budget, or such calls would escape it.
    """
    run = current_run()
    if run is None:
        return
    is_free = _is_free(model, run.settings, host) if estimate is None else estimate == 0
    usage = Usage(model, calls=1, unpriced_calls=not is_free, uncounted_calls=1, cost_usd=estimate or 0)
    usage.input_tokens, usage.output_tokens = reported.prompt, reported.output
    add_usage(usage)
    if estimate is None and run.max_cost is not None and not is_free:
        run.warn(f"A call to {model} ended before it reported its tokens, so the budget does not count it.")


def _is_free(model: str, settings: Settings, host: str | None) -> bool:
    return cost_of(model, Tokens(1, 1), settings, host=host) == 0
