"""Virtual environments that have nothing of ours, as a user's project has."""

import subprocess
import sys
import textwrap
import venv
from pathlib import Path


class Environment:
    """An empty one. As `project.root / ".venv"`, it is the one that the project's evals run in."""

    def __init__(self, folder, python=None):
        self.folder = Path(folder)
        if python:
            subprocess.run([python, "-m", "venv", "--without-pip", folder], check=True)
        else:
            venv.create(folder, symlinks=sys.platform != "win32")
        self.python = self.folder / "bin/python"
        self.packages = next(self.folder.glob("lib/*/site-packages"))

    def add(self, module, source="", version="1.0", package=None):
        """Install a package of one module, in place of any other version."""
        name = package or module
        for old in self.packages.glob(f"{name}-*.dist-info"):
            old.rename(self.packages / f"{name}-{version}.dist-info")
        (self.packages / f"{name}-{version}.dist-info").mkdir(exist_ok=True)
        (self.packages / f"{name}-{version}.dist-info/RECORD").write_text(f"{module}.py,,\n")
        (self.packages / f"{module}.py").write_text(textwrap.dedent(source))

    def install(self, *requirements):
        """From the package index, which only setting a test up may reach."""
        pip = [sys.executable, "-m", "pip", "--python", self.python, "install", "--quiet", "--no-compile"]
        done = subprocess.run([*pip, *requirements], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    def listing(self):
        return sorted(entry.name for entry in self.packages.iterdir() if entry.name != "__pycache__")
