"""`prompt()`, as applications call it."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from mcp_evals.core.context import current_run
from mcp_evals.core.current_settings import current_settings
from mcp_evals.core.templates import extract_variables, render_template
from mcp_evals.project.settings import Settings
from mcp_evals.prompts import links
from mcp_evals.prompts.versions import Version, find_version, promotions, record
from mcp_evals.store import names
from mcp_evals.store.database import History
from mcp_evals.support.errors import PromptNotFoundError, StoreError, UsageError
from mcp_evals.support.redaction import redact
from mcp_evals.support.text import listing, show

_version_of = lru_cache(maxsize=256)(Version)
_recorded: set[tuple[Path, str, str]] = set()


def prompt(
    name: str,
    content: str | None = None,
    variables: Mapping[str, Any] | None = None,
    version: str | int | None = None,
) -> str:
    """The rendered text of the promoted version, or else of `content`.

    `version` is "explicit" for `content` always, or "latest", a number or a hash, which must exist.
    """
    check_name(name)
    if not isinstance(content, str | None):
        raise UsageError(
            f"A prompt's content is text, not {show(content)}. Give each message a prompt of its own."
        )
    settings, run = current_settings(), current_run()
    own = None if content is None else _version_of(name, content)
    promoted = None if version == "explicit" else next(iter(promotions(settings).get(name, ())), None)
    if own and (promoted is None or settings.store_path.exists()):
        _record_once(settings, own)
    if version == "explicit":
        chosen = own
    elif run and name in run.prompts:
        chosen = _version_of(name, run.prompts[name])
    elif version is None:
        chosen = promoted or own
    else:
        with History(settings.store_path) as history:
            chosen = find_version(settings, history, name, version)
    if chosen is None:
        lacks = "no content" if version else "no content and no promoted version"
        raise PromptNotFoundError(f"The prompt {name!r} has {lacks}. Pass content=, or promote a version.")
    text = chosen.content if variables is None else render_template(chosen.content, variables)
    if variables is None and own and chosen is not own:
        _warn_of_new_variables(own, chosen)
    links.note_use(name, chosen.id, text)
    if run:
        run.prompts_used[name] = chosen.id
        if version == "explicit" and name in run.prompts:
            run.warn(
                f'The prompt {name} is used with version="explicit", so the version chosen for this run had '
                "no effect there."
            )
    return text


@lru_cache(maxsize=256)
def _warn_of_new_variables(own: Version, chosen: Version) -> None:
    if new := set(extract_variables(chosen.content)) - set(extract_variables(own.content)):
        message = (
            f"Version {chosen.id} of the prompt {own.name} uses {listing(sorted(new))}, which is not passed."
        )
        run = current_run()
        (run.warn if run else logging.getLogger("mcp_evals").warning)(message)


def check_name(name: Any) -> None:
    """Refuse a name that `--prompt NAME=VERSION` could not spell."""
    if (
        not isinstance(name, str)
        or not name.strip()
        or not name.isprintable()
        or "=" in name
        or len(name) > 200
    ):
        raise UsageError(f"A prompt's name is a short text without =, such as 'support', not {name!r}.")


def _record_once(settings: Settings, version: Version) -> None:
    """A busy or read-only history must not hold up the application, and a key must not reach it."""
    key = (settings.store_path, version.name, version.hash)
    if key not in _recorded and len(_recorded) < 1000 and redact(version.content) == version.content:
        _recorded.add(key)
        with (
            suppress(StoreError),
            History(settings.store_path, create=True, patience=10 if current_run() else 0.25) as history,
        ):
            record(settings, history, version)
            # The copy of an earlier version does not tell what the code says today.
            if settings.live_top is None:
                names.set_meaning(history, "prompt", version.name, version.hash)
