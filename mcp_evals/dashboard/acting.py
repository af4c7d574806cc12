"""How every form is answered: its work is done once, and the next page says what happened."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from mcp_evals.dashboard.view import Asked
from mcp_evals.support.errors import EvalsError
from mcp_evals.support.redaction import redact

_REMEMBERED_FORMS = 200


class Done(NamedTuple):
    """Where to go after an action, and what to say there. A page that shows it by itself needs no words."""

    address: str
    message: str = ""


Action = Callable[[Asked], Done]


@dataclass
class Notice:
    """What a page says of the request that led to it."""

    message: str = ""
    error: str = ""
    # The path of the form that was refused, the field at fault if one is, and all that was typed.
    form: str = ""
    field_name: str = ""
    typed: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def refusing(cls, error: EvalsError, form: str, typed: Mapping[str, str]) -> "Notice":
        return cls(error=redact(str(error)), form=form, field_name=getattr(error, "field", ""), typed=typed)

    def take_error(self, form: str, field_name: str = "") -> str:
        """For the place where it belongs. If the page has no such place, it is left for the top."""
        if (form, field_name) != (self.form, self.field_name):
            return ""
        error, self.error = self.error, ""
        return error


class Forms:
    """Each page gives its forms a new `once`, and its own address as `back`."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._done: dict[int, Done] = {}
        self._notices: dict[str, Notice] = {}

    def answer(self, action: Action, path: str, form: Asked) -> str:
        """The address to go to. A form that is sent again gets the answer that it got before."""
        key = hash((path, *form.query.items()))
        with self._lock:
            try:
                done = self._done.get(key) or action(form)
            except EvalsError as error:
                if not _is_own_address(back := form.text("back")):
                    raise
                self._notices[_path_of(back)] = Notice.refusing(error, path, form.query)
                return back
            if form.text("once"):
                self._done = dict([*self._done.items(), (key, done)][-_REMEMBERED_FORMS:])
            self._notices[_path_of(done.address)] = Notice(done.message)
            return done.address

    def take_notice(self, path: str) -> Notice:
        return self._notices.pop(path, Notice())


def _is_own_address(address: str) -> bool:
    return address.startswith("/") and address[1:2] not in ("/", "\\")


def _path_of(address: str) -> str:
    return address.partition("?")[0]
