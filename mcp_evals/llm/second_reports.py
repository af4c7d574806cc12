"""An application may give `record_usage` a call that the run has already seen for itself."""

from mcp_evals.calls.usage import Tokens
from mcp_evals.core.context import add_usage, counted_calls, current_run, current_trial
from mcp_evals.core.usage import Usage


def was_metered(model: str, tokens: Tokens, stated_cost: float | None) -> bool:
    """Whether these are the tokens of calls that are already counted. A stated cost then replaces ours."""
    owner = current_trial() or current_run()
    if owner is None:
        return False
    calls = counted_calls(owner)
    # Applications differ in whether the input that they report includes the cached tokens.
    claimed = calls.claim("record_usage", model, tokens.prompt, tokens.output) or calls.claim(
        "record_usage", model, tokens.input, tokens.output
    )
    paid = [call for call in claimed if call.billed_model]
    if stated_cost is not None:
        for call in paid:
            correction = stated_cost / len(claimed) - (call.cost_usd or 0)
            add_usage(Usage(call.billed_model, unpriced_calls=-(call.cost_usd is None), cost_usd=correction))
    return bool(claimed)
