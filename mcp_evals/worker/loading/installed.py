"""What this interpreter has installed, and which of it has been imported."""

import functools
import json
import os
import re
import sys
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from types import ModuleType

from mcp_evals.core.context import untracked
from mcp_evals.project.checkouts import in_main_checkout
from mcp_evals.project.root import monorepo_root
from mcp_evals.project.settings import Settings

# As they were before any user code could add to sys.path.
STARTING_PATH = tuple(sys.path)
SITE_FOLDERS = tuple(folder + os.sep for folder in STARTING_PATH if folder.endswith("-packages"))


def place_of(module: ModuleType | None) -> str:
    """Its file, or the folder of a namespace package. Empty for one that is built in or made by code."""
    # Not by getattr, which a lazy module would answer by importing.
    attributes = getattr(module, "__dict__", {})
    with suppress(Exception):
        return str(attributes.get("__file__") or next(iter(attributes.get("__path__") or [""])))
    return ""


def is_standard(module: str) -> bool:
    return module.partition(".")[0] in sys.stdlib_module_names


def interpreter_name(settings: Settings) -> str:
    """As in ".venv (3.12.1)". It is the same in each worktree, so that a change of it means something."""
    prefix, top, home = (
        Path(sys.prefix),
        settings.live_top or monorepo_root(settings.root),
        Path(os.path.expanduser("~")),
    )
    shown = prefix.as_posix()
    if holder := next(
        (one for one in (top, in_main_checkout(top)) if one and prefix.is_relative_to(one)), None
    ):
        shown = prefix.relative_to(holder).as_posix()
    elif prefix.is_relative_to(home):
        shown = f"~/{prefix.relative_to(home).as_posix()}"
    return f"{shown} ({sys.version.split()[0]})"


def is_a_tool_s_environment() -> bool:
    """Whether uv or pipx made this environment for mcp-evals alone."""
    prefix = Path(sys.prefix)
    made_by_uvx = prefix.parent.name.startswith("archive-v")
    return made_by_uvx or any((prefix / name).exists() for name in ("uv-receipt.toml", "pipx_metadata.json"))


def imported_packages() -> dict[str, str]:
    """The version of each installed package of which a module has been imported."""
    return _imported_packages(len(sys.modules))


def copies_from(top: Path) -> list[str]:
    """The imported packages that were installed from this folder, and not as editable."""
    return [
        name
        for name, folder in _imported_distributions(len(sys.modules)).items()
        if _is_copy_from(folder, top)
    ]


@functools.cache
def _is_copy_from(distribution: Path, top: Path) -> bool:
    with untracked(), suppress(OSError, ValueError, KeyError):
        origin = json.loads((distribution / "direct_url.json").read_bytes())
        return not origin["dir_info"].get("editable") and f"{origin['url']}/".startswith(f"{top.as_uri()}/")
    return False


@functools.lru_cache(maxsize=1)
def _imported_packages(module_count: int) -> dict[str, str]:
    return {
        name: folder.stem.partition("-")[2] for name, folder in _imported_distributions(module_count).items()
    }


@functools.lru_cache(maxsize=1)
def _imported_distributions(module_count: int) -> dict[str, Path]:
    found: dict[str, Path] = {}
    for name, module in sys.modules.copy().items():
        if "." in name or name.startswith("_") or name == "mcp_evals":
            continue
        if place_of(module).startswith(SITE_FOLDERS):
            own = _distributions().get(name.lower())
            for folder in [own] if own else _providers().get(name, []):
                found[folder.stem.partition("-")[0].lower().replace("_", "-")] = folder
    return dict(sorted(found.items()))


@functools.cache
def _distributions() -> dict[str, Path]:
    """importlib.metadata would also do, but it takes longer than a whole warm run."""
    folders = (folder for site in reversed(SITE_FOLDERS) for folder in Path(site).glob("*.dist-info"))
    return {folder.name.partition("-")[0].lower(): folder for folder in folders}


@functools.cache
def _providers() -> dict[str, list[Path]]:
    """For modules that are not named as their package, such as yaml."""
    providers = defaultdict(list)
    for folder in _distributions().values():
        with untracked(), suppress(OSError):
            for name in _top_names(folder):
                providers[name.decode()].append(folder)
    return providers


def _top_names(folder: Path) -> set[bytes]:
    """The list of all its files is far longer, but not every package has the short one."""
    with suppress(OSError):
        if names := set((folder / "top_level.txt").read_bytes().split()):
            return names
    return set(re.findall(rb"\n(\w+)[/.]", b"\n" + (folder / "RECORD").read_bytes()))
