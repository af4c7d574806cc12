"""The cost and budget of tasks that run in another process, whose model calls cannot be seen."""

import math
from collections.abc import Mapping
from typing import Any

from mcp_evals.calls.billing import charge
from mcp_evals.calls.usage import Tokens, read_usage
from mcp_evals.core.context import current_run
from mcp_evals.tasks.replies import part_at


def budget_left() -> float | None:
    """Dollars that the run may still spend, if it has a budget."""
    run = current_run()
    if run is None or run.max_cost is None:
        return None
    return run.max_cost - run.spent_here - run.spent_elsewhere


def charge_reported_usage(reply: Any) -> None:
    """Count a reply's `cost_usd`, or its `model` and `usage` in any provider's form, if it has them."""
    if not isinstance(reply, Mapping):
        return
    used = read_usage(reply)
    stated = (part_at(reply, path) for path in ("cost_usd", "usage.cost_usd"))
    cost = next((float(amount) for amount in stated if _is_amount(amount)), None)
    if used or cost is not None:
        model = reply.get("model")
        charge(model if isinstance(model, str) and model else "application", used or Tokens(), cost=cost)


def _is_amount(value: Any) -> bool:
    return type(value) in (int, float) and 0 <= value < math.inf
