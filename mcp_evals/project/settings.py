"""Project settings: defaults, then the settings file, then its profile, then MCP_EVALS_* variables."""

import json
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from mcp_evals.project.history_place import HistoryPlace, find_history
from mcp_evals.project.root import run_environment
from mcp_evals.support import limits
from mcp_evals.support.decoding import read_text
from mcp_evals.support.errors import SettingsError, UsageError
from mcp_evals.support.redaction import register_secrets
from mcp_evals.support.text import did_you_mean, listing


@dataclass(frozen=True)
class Settings:
    """docs/settings.md describes each one."""

    root: Path
    include: list[str] = field(default_factory=list)
    exclude: list[str] = field(default_factory=list)
    timeout: float = 60
    load_timeout: float = 60
    concurrency: int = 8
    default_scorers: list[str] = field(default_factory=list)
    python: str | None = None
    store: str = ".mcp-evals/history.db"
    cache: str = ".mcp-evals/cache.db"
    prompts_file: str = "mcp-evals-prompts.json"
    model: str | None = None
    judge_model: str | None = None
    embedding_model: str | None = None
    api_base: str | None = None
    max_cost: float | None = None
    max_retries: int = 5
    requests_per_minute: float | None = None
    prices: dict[str, dict[str, float]] = field(default_factory=dict)
    cluster_env: list[str] = field(default_factory=list)
    replay: bool = False
    replay_ignore: list[str] = field(default_factory=list)
    metering: bool = True
    fork: bool = True
    # The rest are no settings. This is the file that an error tells the user to edit.
    file: str = "mcp-evals.toml"
    # Without it, the history is in the root.
    history_place: HistoryPlace | None = None
    # Where `root` is in a copy of an earlier version: the top of the project itself.
    live_top: Path | None = None

    def budget(self, max_cost: float | None) -> float | None:
        """The budget of a run that was given this `max_cost`."""
        return self.max_cost if max_cost is None else max_cost

    @property
    def _history_folder(self) -> Path:
        return self.history_place.folder if self.history_place else self.root

    @property
    def package(self) -> str:
        """Where the project is within the monorepo whose history it shares. Otherwise empty."""
        return self.history_place.package if self.history_place else ""

    @property
    def store_path(self) -> Path:
        return self._history_folder / Path(self.store).expanduser()

    @property
    def cache_path(self) -> Path:
        return self._history_folder / Path(self.cache).expanduser()

    @property
    def prompts_path(self) -> Path:
        return self.root / Path(self.prompts_file).expanduser()


SETTING_NAMES = [
    item.name for item in fields(Settings) if item.name not in ("root", "file", "history_place", "live_top")
]


def _text(name: str, value: Any) -> None:
    if not isinstance(value, str) or not value:
        raise UsageError(f"{name} must be text in quotes, not {value!r}.")


def _texts(name: str, value: Any) -> None:
    if not isinstance(value, list) or not all(isinstance(item, str) for item in value):
        raise UsageError(f'{name} must be a list such as ["a", "b"], not {value!r}.')


def _patterns(name: str, value: Any) -> None:
    _texts(name, value)
    for pattern in value:
        try:
            matches_anything = all(re.fullmatch(pattern, word) for word in ("messages", "model", "input"))
        except re.error as problem:
            raise UsageError(
                f"{name} holds {pattern!r}, which is no regular expression: {problem}."
            ) from None
        if matches_anything or not pattern:
            raise UsageError(f"{name} holds {pattern!r}, which would leave out the whole request. Narrow it.")


def _switch(name: str, value: Any) -> None:
    if not isinstance(value, bool):
        raise UsageError(f"{name} must be true or false, not {value!r}.")


def _amount(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < float("inf"):
        raise UsageError(f"{name} must be a number, 0 or more, not {value!r}.")


def _retries(name: str, value: Any) -> None:
    if type(value) is not int or not 0 <= value <= 20:
        raise UsageError(f"{name} must be a whole number from 0 to 20, not {value!r}.")


def _prices(name: str, value: Any) -> None:
    rates = {"input", "output", "cache_read", "cache_write"}
    by_model = value if isinstance(value, dict) else {"MODEL": value}
    for model, price in by_model.items():
        if not isinstance(price, dict) or "input" not in price or not set(price) <= rates:
            raise UsageError(
                f'{name} must hold dollars per million tokens, as in prices."{model}" = '
                f"{{ input = 0.15, output = 0.60 }}, not {price!r}."
            )
        for rate, dollars in price.items():
            _amount(f'{name}."{model}".{rate}', dollars)


_CHECKS: dict[str, Callable[[str, Any], None]] = {
    **dict.fromkeys(SETTING_NAMES, _text),
    **dict.fromkeys(("include", "exclude", "default_scorers", "cluster_env"), _texts),
    **dict.fromkeys(("timeout", "load_timeout"), limits.check_seconds),
    **dict.fromkeys(("max_cost", "requests_per_minute"), _amount),
    "concurrency": lambda name, value: limits.check_count(name, value, limits.CONCURRENCY),
    **dict.fromkeys(("replay", "metering", "fork"), _switch),
    "max_retries": _retries,
    "prices": _prices,
    "replay_ignore": _patterns,
}


def load_settings(
    root: Path, *, config: str | os.PathLike[str] | None = None, profile: str | None = None
) -> Settings:
    environment = run_environment(root)
    register_secrets(environment)
    if not config and environment.get("MCP_EVALS_CONFIG"):
        config = root / environment["MCP_EVALS_CONFIG"]
    values: dict[str, Any] = {}
    profiles: dict[str, dict[str, Any]] = {}
    tables = _read_tables(root, Path(config) if config else None)
    for where, table in tables.items():
        listed = table.pop("profiles", {})
        if not isinstance(listed, dict) or not all(isinstance(item, dict) for item in listed.values()):
            raise SettingsError(f"{where}: each profile is a table, such as [profiles.ci].")
        _overlay(values, _checked(table, where))
        for name, item in listed.items():
            _overlay(profiles.setdefault(name, {}), _checked(item, f"{where}, profile {name}"))
    if profile := profile or environment.get("MCP_EVALS_PROFILE"):
        if profile not in profiles:
            raise SettingsError(
                f"There is no profile {profile!r} in {' or '.join(tables) or 'mcp-evals.toml'}; it has "
                f"{listing(profiles)}. Add a table profiles.{profile} to that file."
            )
        _overlay(values, profiles[profile])
    for name in SETTING_NAMES:
        spelled = f"MCP_EVALS_{name.upper()}"
        if text := environment.get(spelled):
            _overlay(values, _checked({name: _from_variable(name, text)}, spelled))
    store = values.get("store", Settings.store)
    place = find_history(root, store, is_default=store == Settings.store)
    return Settings(root, **values, file=_file_to_edit(tables), history_place=place)


def _file_to_edit(tables: Mapping[str, object]) -> str:
    name = next(reversed(list(tables)), Settings.file)
    return f"[tool.mcp-evals] of {name}" if name == "pyproject.toml" else name


def _overlay(values: dict[str, Any], later: Mapping[str, Any]) -> None:
    """Prices add up model by model. Any other setting is replaced."""
    values |= {**later, "prices": values.get("prices", {}) | later.get("prices", {})}


def _read_tables(root: Path, config: Path | None) -> dict[str, dict[str, Any]]:
    """By file name, the one that wins last."""
    found = {}
    paths = [config] if config else [root / "pyproject.toml", root / "mcp-evals.toml"]
    for path in paths:
        if not config and not path.is_file():
            continue
        text = read_text(path, SettingsError)
        shared_file = path.name == "pyproject.toml"
        if shared_file and "mcp-evals" not in text and "mcp_evals" not in text:
            continue
        import tomllib

        try:
            document = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as problem:
            raise SettingsError(f"{path.name} is not valid TOML: {problem}. Mend that line.") from None
        tools = document.get("tool", {})
        found[path.name] = tools.get("mcp-evals", tools.get("mcp_evals", {} if shared_file else document))
    return found


def _checked(table: Mapping[str, Any], where: str) -> dict[str, Any]:
    values = {name.replace("-", "_"): value for name, value in table.items()}
    for name, value in values.items():
        if name not in _CHECKS:
            raise SettingsError(
                f"{where}: there is no setting {name!r}.{did_you_mean(name, SETTING_NAMES)} "
                f"The settings are {', '.join(SETTING_NAMES)} and profiles."
            )
        try:
            _CHECKS[name](name, value)
        except UsageError as problem:
            raise SettingsError(f"{where}: {problem}") from None
    return values


def _from_variable(name: str, text: str) -> Any:
    if _CHECKS[name] is _text:
        return text
    if _CHECKS[name] is _switch:
        return {"true": True, "1": True, "false": False, "0": False}.get(text.lower(), text)
    try:
        return json.loads(text)
    except ValueError:
        if _CHECKS[name] is _patterns:
            return [text]
        return [part.strip() for part in text.split(",")] if _CHECKS[name] is _texts else text
