"""Settles an eval's scorers, trials, concurrency and timeout from the run's options and the settings."""

import copy
import importlib
from typing import Any

from mcp_evals.core.aggregations import DrawOfTrials
from mcp_evals.core.eval import Eval, Unstated
from mcp_evals.core.options import RunOptions
from mcp_evals.core.scorer import Scorer, as_scorers
from mcp_evals.project.settings import Settings
from mcp_evals.support.errors import SettingsError, UsageError
from mcp_evals.support.text import did_you_mean


def with_defaults(definition: Eval, settings: Settings, options: RunOptions) -> Eval:
    """A copy of the eval as it will run."""
    made = copy.copy(definition)
    if isinstance(made.concurrency, Unstated):
        made.concurrency = settings.concurrency
    if isinstance(made.timeout, Unstated):
        made.timeout = settings.timeout
    made.trials = options.trials or made.trials
    made.concurrency = options.concurrency or made.concurrency
    made.timeout = options.timeout or made.timeout
    if not made.deciding:
        defaults = as_scorers([_default_scorer(name, settings) for name in settings.default_scorers])
        made.scorers = [*(one for one in defaults if one.name not in made.diagnostics), *made.scorers]
    made.check_goal()
    made.refuse_diagnostics("fail_under", options.fail_under)
    made.check_parameters()
    for scorer in made.scorers:
        if isinstance(draw := scorer.aggregate, DrawOfTrials) and (draw.k or 0) > made.trials:
            raise UsageError(
                f"{scorer.name} aggregates {draw.k} trials, but {made.trials} would run. "
                f"Set trials={draw.k} or more."
            )
    return made


def _default_scorer(name: str, settings: Settings) -> Any:
    """`exact_match` names a built-in scorer; `shop.checks:polite` names the user's own."""
    module_name, _, attribute = name.rpartition(":")
    module = importlib.import_module(module_name or "mcp_evals.scorers")
    found = getattr(module, attribute, None)
    if found is None:
        raise SettingsError(
            f"default_scorers in {settings.file} names {name!r}, which does not exist."
            f"{did_you_mean(attribute, dir(module))} "
            "Name a built-in scorer, or your own as module:function."
        )
    return found if module_name or isinstance(found, Scorer) else found()
