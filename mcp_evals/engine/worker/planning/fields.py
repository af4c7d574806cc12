"""Catches a misspelt template variable before any model is called."""

from mcp_evals.core.case import ABSENT, Case
from mcp_evals.core.eval import Eval
from mcp_evals.core.templates import look_up
from mcp_evals.core.text import did_you_mean, listing


class UnseenFields:
    """The fields that scorers read and that no case has had so far."""

    def __init__(self, definition: Eval) -> None:
        self._unseen = {scorer: scorer.fields for scorer in definition.scorers if scorer.fields}
        self._offered: list[str] = []

    def __bool__(self) -> bool:
        return bool(self._unseen)

    def see(self, case: Case) -> None:
        for scorer, names in list(self._unseen.items()) if not case.unfilled else ():
            values = scorer.fields_in(case)
            self._offered = list(dict.fromkeys(["input", "output", *values]))
            self._unseen[scorer] = frozenset(name for name in names if look_up(values, name) is ABSENT)
            if not self._unseen[scorer]:
                del self._unseen[scorer]

    def complaint(self, *, whole_data: bool = True) -> str | None:
        """A few picked cases may all lack `expected`, and are then only skipped."""
        for scorer, names in self._unseen.items() if self._offered else ():
            for name in sorted(names if whole_data else names - {"expected"}):
                hint = did_you_mean(name, [*self._offered, "expected"]) if name != "expected" else ""
                return (
                    f"The scorer {scorer.name} uses {{{{{name}}}}}, which no case has.{hint} The cases have "
                    f"{listing(self._offered)}."
                )
        return None
