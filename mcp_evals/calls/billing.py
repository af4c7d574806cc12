"""Charges model calls to the current trial and run, whoever saw them. `host` is where a call went."""

from mcp_evals.calls.catalog import list_prices
from mcp_evals.calls.prices import Price, cost_of, how_to_price, model_to_price, price_of
from mcp_evals.calls.usage import CallUsage, Tokens
from mcp_evals.core.context import RunContext, add_usage, current_run
from mcp_evals.core.counted_calls import is_same_model
from mcp_evals.core.usage import Usage
from mcp_evals.project.settings import Settings
from mcp_evals.support.text import shorten

_NO_TOKENS = Tokens()
_MOST_PARTS_NAMED = 3


def billed_model(asked: str | None, answered: str | None, run: RunContext, host: str | None) -> str:
    """The name under which a call is charged, given those in its request and its reply."""
    if not asked or not answered or answered == asked:
        return asked or answered or "unknown"
    if (known := (billed_model, asked, answered, host)) not in run.shared:
        run.shared[known] = model = model_to_price(asked, answered, run.settings, host)
        is_other = model == asked and asked not in answered and not is_same_model(asked, answered)
        if is_other and list_prices(asked) and asked not in run.settings.prices:
            run.warn(
                f"Calls to {asked} were answered by {answered}, which has no price, and are priced as asked."
            )
    return str(run.shared[known])


def least_cost(model: str, used: CallUsage | None, run: RunContext, host: str | None) -> float:
    price = used and price_of(model, used, run.settings, host=host)
    return price.usd if price else 0.0


def charge(
    model: str,
    used: CallUsage | Tokens | None,
    *,
    cached: bool = False,
    cost: float | None = None,
    host: str | None = None,
) -> float | None:
    """Add one call, and return its cost if that is known exactly. For a `cached` call it is what was saved.

    The cost is unknown outside a run, where any part has no price, or when `used` is None because the reply
    reported no tokens.
    """
    run = current_run()
    if run is None:
        return None
    counted = used if isinstance(used, CallUsage) else CallUsage(used or _NO_TOKENS)
    if cost is not None:
        price: Price | None = Price(cost)
    elif used or _is_free(model, run.settings, host):
        price = price_of(model, counted, run.settings, host=host)
    else:
        price = None
    usd, is_exact = price.usd if price else 0, price is not None and not price.unknown
    usage = Usage(model, uncounted_calls=used is None)
    if cached:
        usage.cached_calls, usage.unpriced_cached_calls = 1, not is_exact
        usage.saved_usd, usage.saved_tokens = usd, counted.all_input + counted.all_output
    else:
        usage.calls, usage.unpriced_calls, usage.cost_usd = 1, not is_exact, usd
        usage.input_tokens, usage.output_tokens = counted.all_input, counted.all_output
        usage.unknown = () if is_exact else _unknown_parts(model, price, has_tokens=used is not None)
    add_usage(usage)
    if price is None and not cached and run.max_cost is not None:
        run.halt(
            how_to_price(model, run.settings)
            if used
            else f"{model} reported no token counts, so the budget cannot be kept. Run without one.",
            failed=True,
        )
    return usd if is_exact else None


def _unknown_parts(model: str, price: Price | None, *, has_tokens: bool) -> tuple[str, ...]:
    if price:
        return tuple(f"{shorten(part, 60)} of {model}" for part in price.unknown[:_MOST_PARTS_NAMED])
    return (f"{model}, which has no price" if has_tokens else _without_tokens(model),)


def _without_tokens(model: str) -> str:
    return f"calls to {model} that reported no tokens"


def charge_unfinished(
    model: str, host: str | None, reported: Tokens = _NO_TOKENS, estimate: float | None = None
) -> None:
    """Count a call whose final token counts never came. The provider may bill for it, so its cost is unknown.

    An `estimate` still counts against the budget, or such calls would escape it.
    """
    run = current_run()
    if run is None:
        return
    is_free = _is_free(model, run.settings, host) if estimate is None else estimate == 0
    usage = Usage(model, calls=1, unpriced_calls=not is_free, uncounted_calls=1)
    usage.cost_usd = usage.estimated_usd = estimate or 0
    usage.input_tokens, usage.output_tokens = reported.prompt, reported.output
    usage.unknown = () if is_free else (_without_tokens(model),)
    add_usage(usage)
    if estimate is None and run.max_cost is not None and not is_free:
        run.warn(f"A call to {model} ended before it reported its tokens, so the budget does not count it.")


def _is_free(model: str, settings: Settings, host: str | None) -> bool:
    return cost_of(model, Tokens(1, 1), settings, host=host) == 0
