"""The moments that users give as `since` and `until`."""

import re
from datetime import UTC, date, datetime, time, timedelta

from mcp_evals.support.errors import UsageError

Moment = datetime | date | timedelta | str | None
_UNITS = {"m": "minutes", "h": "hours", "d": "days", "w": "weeks"}


def as_moment(name: str, given: Moment) -> datetime | None:
    """A date, a time, or an age such as "7d". One without a zone is in UTC."""
    try:
        if isinstance(given, str) and (age := re.fullmatch(r"(\d+(?:\.\d+)?) ?([mhdw])", given.strip())):
            given = timedelta(**{_UNITS[age[2]]: float(age[1])})
        if isinstance(given, timedelta):
            return datetime.now(UTC) - given
        if not given:
            return None
        if isinstance(given, datetime):
            found = given
        elif isinstance(given, date):
            found = datetime.combine(given, time())
        else:
            found = datetime.fromisoformat(given.strip())
    except (ValueError, OverflowError, AttributeError):
        raise UsageError(
            f'{name} takes a date such as "2026-12-01", a time, or an age such as "7d" or "12h", not '
            f"{given!r}."
        ) from None
    return found if found.tzinfo else found.replace(tzinfo=UTC)
