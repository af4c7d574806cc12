"""Catches a misspelt template variable before any model is called."""

from mcp_evals.core.case import ABSENT, Case
from mcp_evals.core.eval import Eval
from mcp_evals.core.templates import look_up
from mcp_evals.support.text import did_you_mean, listing


class UnseenFields:
    """The fields that scorers read and that no case has had so far."""

    def __init__(self, definition: Eval) -> None:
        self._unseen = {scorer: scorer.fields for scorer in definition.scorers if scorer.fields}
        self._offered: list[str] = []

    def __bool__(self) -> bool:
        return bool(self._unseen)

    def see(self, case: Case) -> None:
        """Cross off the fields that this case has."""
        if case.unfilled:
            return
        for scorer, names in list(self._unseen.items()):
            values = scorer.fields_in(case)
            self._offered = list(dict.fromkeys(["input", "output", *values]))
            self._unseen[scorer] = frozenset(name for name in names if look_up(values, name) is ABSENT)
            if not self._unseen[scorer]:
                del self._unseen[scorer]

    def complaint(self, *, whole_data: bool = True) -> str | None:
        """A message about the first field that no case had, if there is one.

        Unless `whole_data`, the few cases that were picked may all lack `expected`, and are only skipped.
        """
        if not self._offered:
            return None
        for scorer, names in self._unseen.items():
            for name in sorted(names):
                if name == "expected" and not whole_data:
                    continue
                hint = did_you_mean(name, [*self._offered, "expected"]) if name != "expected" else ""
                return (
                    f"The scorer {scorer.name} uses {{{{{name}}}}}, which no case has.{hint} The cases have "
                    f"{listing(self._offered)}."
                )
        return None
