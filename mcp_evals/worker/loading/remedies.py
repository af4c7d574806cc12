"""How to install a package that the project lacks."""

import sys
from pathlib import Path

from mcp_evals.project.root import monorepo_root
from mcp_evals.project.settings import Settings
from mcp_evals.support.shell import command_line
from mcp_evals.worker.interpreters import uses_poetry
from mcp_evals.worker.loading import installed

# Common modules whose name, given to an installer, would fetch another package or none.
_PACKAGE_OF = {
    "yaml": "pyyaml",
    "PIL": "pillow",
    "sklearn": "scikit-learn",
    "cv2": "opencv-python",
    "dotenv": "python-dotenv",
    "bs4": "beautifulsoup4",
    "dateutil": "python-dateutil",
    "jwt": "pyjwt",
    "agents": "openai-agents",
    "google.genai": "google-genai",
}


def no_environment(settings: Settings) -> str:
    return f"Give the project a .venv, or name an environment with the python setting in {settings.file}."


def import_remedy(module: str, folder: Path, settings: Settings) -> str:
    """`folder` is that of the project, or of its package that holds the eval."""
    top, where = module.partition(".")[0], f"Evals run under {sys.executable}."
    if not top or (top in sys.modules and module not in _PACKAGE_OF):
        return f"{where} Check the module's name."
    if installed.is_a_tool_s_environment():
        return f"{where} That is the environment of mcp-evals itself. {no_environment(settings)}"
    command = install_command(_PACKAGE_OF.get(module, _PACKAGE_OF.get(top, top)), folder)
    return (
        f"{where} Install the package that provides it, as in `{command}`, "
        f"or name another interpreter with the python setting in {settings.file}."
    )


def install_command(package: str, folder: Path) -> str:
    if uses_poetry(folder):
        return f"poetry add {package}"
    marker = Path(sys.prefix, "pyvenv.cfg")
    made_by_uv = marker.is_file() and "\nuv = " in marker.read_text(errors="replace")
    manifest = folder / "pyproject.toml"
    declared = manifest.read_text(errors="replace") if manifest.is_file() else ""
    locked = any((one / "uv.lock").is_file() for one in (folder, monorepo_root(folder)))
    if locked or "[tool.uv" in declared or (made_by_uv and "[project]" in declared):
        return f"uv add {package}"
    # Environments made by uv have no pip.
    if made_by_uv:
        return command_line(["uv", "pip", "install", "--python", sys.executable, package])
    return command_line([sys.executable, "-m", "pip", "install", package])
