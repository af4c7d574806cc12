"""Which interpreter runs user code, and how to install into it."""

import json
import os
import shlex
import sys
from pathlib import Path

from mcp_evals.core.errors import SettingsError
from mcp_evals.core.settings import Settings

_IN_ENVIRONMENT = "Scripts/python.exe" if sys.platform == "win32" else "bin/python"


def project_python(root: Path) -> Path | None:
    path = root / ".venv" / _IN_ENVIRONMENT
    return path if path.exists() else None


def has_mcp_evals(python: Path) -> bool:
    home = python.parent.parent
    return any(any(home.glob(f"{lib}/site-packages/mcp_evals*")) for lib in ("lib/*", "Lib"))


def interpreter(settings: Settings) -> str:
    if settings.python:
        import shutil

        # Symlinks stay unresolved: a virtual environment is known by the link.
        path = Path(os.path.abspath(settings.root / Path(settings.python).expanduser()))
        path = path / _IN_ENVIRONMENT if path.is_dir() else path
        if found := str(path) if path.is_file() else shutil.which(settings.python):
            return found
        raise SettingsError(f"The python setting names {settings.python}, which does not exist. Correct it.")
    own = project_python(settings.root)
    return str(own) if own and has_mcp_evals(own) else sys.executable


def pip_install(python: str | Path, requirement: str) -> str:
    """The command that installs into that interpreter. Environments made by uv have no pip."""
    marker = Path(python).parent.parent / "pyvenv.cfg"
    if marker.is_file() and "\nuv = " in marker.read_text(errors="replace"):
        return shlex.join(["uv", "pip", "install", "--python", str(python), requirement])
    return shlex.join([str(python), "-m", "pip", "install", requirement])


def own_source() -> str:
    """The path or URL that this copy was installed from, since the project is not on PyPI."""
    from importlib import metadata

    try:
        origin = json.loads(metadata.distribution("mcp-evals").read_text("direct_url.json") or "")
    except (metadata.PackageNotFoundError, ValueError):
        return "PATH_OR_GIT_URL_OF_MCP_EVALS"
    return str(("git+" if "vcs_info" in origin else "") + origin["url"])
