"""Sets up .venv in this checkout when it is missing or out of date, then runs something in it.

python3 tools/dev.py examples       run the example evals
python3 tools/dev.py install        only set it up
python3 tools/dev.py test [ARGS]    run the tests; ARGS go to pytest
python3 tools/dev.py test --quick   only the quick tests, which cover every rule and reader
python3 tools/dev.py lint           ruff, mypy and import-linter
python3 tools/dev.py mcp            serve MCP, as .mcp.json does
"""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv"
SCRIPTS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
PYTHON = SCRIPTS / ("python.exe" if os.name == "nt" else "python")
# The least that runs the server and the examples, since a client waits only 30 s. The rest follows.
# For a slow network, .claude/settings.json asks Claude Code to wait longer.
FIRST = ("mcp", "pillow", "pydantic", "python-dotenv")


def needs(part: str) -> list[str]:
    """The arguments of the `pip install` that a part of the set-up takes."""
    import tomllib

    if part == "server":
        listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
        return [wanted for wanted in listed if re.split(r"[^\w-]", wanted)[0] in FIRST]
    return ["-e", str(ROOT) if part == "product" else f"{ROOT}[{part}]"]


def stamp(part: str) -> Path:
    return ENVIRONMENT / f".{part}-{hashlib.sha256((ROOT / 'pyproject.toml').read_bytes()).hexdigest()[:12]}"


def installed(part: str) -> bool:
    wider = {"server": ["product", "test", "lint"], "product": ["test", "lint"], "test": ["lint"]}.get(
        part, []
    )
    return PYTHON.exists() and any(stamp(name).exists() for name in (part, *wider))


def set_up(part: str) -> None:
    if installed(part):
        return
    ENVIRONMENT.mkdir(exist_ok=True)
    with (ENVIRONMENT / ".installing").open("w") as lock:
        if os.name == "posix":
            os.lockf(lock.fileno(), os.F_LOCK, 0)
        if not installed(part):
            install(part)


def install(part: str) -> None:
    print(f"Installing into {ENVIRONMENT} ...", file=sys.stderr)
    has_pip = find_spec("pip") is not None
    if not PYTHON.exists():
        venv.create(ENVIRONMENT, symlinks=os.name == "posix", with_pip=not has_pip)
    # The server can then start before the package is built, which would take several seconds.
    packages = sysconfig.get_path("purelib", "venv", {"base": ENVIRONMENT})
    Path(packages, "checkout.pth").write_text(f"{ROOT}\n")
    pip = [sys.executable, "-m", "pip", "--python", PYTHON] if has_pip else [PYTHON, "-m", "pip"]
    installers = [[*pip, "install", "--quiet", "--no-compile", "--disable-pip-version-check"]]
    if part == "server" and (uv := shutil.which("uv")):
        installers.insert(0, [uv, "pip", "install", "--quiet", "--python", PYTHON])
    # Standard output may be an MCP stream.
    codes = (
        subprocess.call([*installer, *needs(part)], stdin=subprocess.DEVNULL, stdout=sys.stderr)
        for installer in installers
    )
    if 0 not in codes:
        sys.exit("The installation failed; pip's message is above.")
    stamp(part).touch()


def become(*arguments: object) -> None:
    command = [str(word) for word in (PYTHON, *arguments)]
    if os.name == "nt":
        sys.exit(subprocess.call(command))
    os.execv(command[0], command)


def lint() -> None:
    checks = (["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"], ["lint-imports"])
    sys.exit(max(subprocess.call([SCRIPTS / name, *rest], cwd=ROOT) for name, *rest in checks))


def main(command: str = "", *arguments: str) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("mcp-evals needs Python 3.11 or later.")
    parts = {"examples": "product", "install": "product", "test": "test", "lint": "lint", "mcp": "server"}
    if command not in parts:
        sys.exit(__doc__)
    if command in ("test", "lint"):
        # pip is told not to compile, so each of the tests' many processes would compile all that it imports.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    if command == "install" and os.name == "posix":
        # It runs beside a server that is starting.
        os.nice(10)
    set_up(parts[command])
    if command == "examples":
        become("-m", "mcp_evals", "run", "--project", ROOT, *arguments)
    elif command == "test":
        os.chdir(ROOT)
        on_every_core = ("-n", "auto", "--dist", "loadgroup") if set(arguments) <= {"--quick"} else ()
        become("-m", "pytest", *on_every_core, *arguments)
    elif command == "lint":
        lint()
    elif command == "mcp":
        if not installed("product"):
            silent = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            subprocess.Popen([sys.executable, __file__, "install"], **silent)
        become("-m", "mcp_evals", "mcp", "--project", ROOT, *arguments)


if __name__ == "__main__":
    main(*sys.argv[1:])
