"""Renews tests/surface/released.json from a released commit. Run it with each release.

python -m tools.surface COMMIT
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from tools.surface.snapshot import SNAPSHOT, Surface, losses

ROOT = Path(__file__).resolve().parents[2]


def observe_commit(commit: str, checkout: Path) -> Surface:
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=checkout, check=True)
    # The commit's package comes first on the path, and today's observer second.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(checkout), str(ROOT)])}
    command = [sys.executable, "-P", "-m", "tools.surface.observing"]
    surface: Surface = json.loads(subprocess.check_output(command, env=environment))
    return surface


def without_undocumented_members(surface: Surface, checkout: Path) -> Surface:
    """A class also has members for the engine's use. Only those that the manual names are promised."""
    manual = "\n".join(page.read_text(encoding="utf-8") for page in checkout.glob("docs/*.md"))
    code = " ".join(re.findall(r"(?s)```.*?```|`[^`]+`", manual))
    documented = set(re.findall(r"\w+", code))
    return {
        subject: entry
        for subject, entry in surface.items()
        if not subject.startswith("member ") or subject.rpartition(".")[2] in documented
    }


def main(commit: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        surface = without_undocumented_members(observe_commit(commit, Path(folder)), Path(folder))
    if SNAPSHOT.exists() and (lost := losses(json.loads(SNAPSHOT.read_text()), surface)):
        sys.exit("\n".join([f"{commit} takes away from the last release:", *lost]))
    lines = [f"{json.dumps(subject)}: {json.dumps(surface[subject])}" for subject in sorted(surface)]
    SNAPSHOT.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
