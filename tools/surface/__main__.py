"""Adds the snapshot of a released commit to tests/surface/releases. Run it with each release.

python -m tools.surface COMMIT
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from tools.surface.snapshot import SNAPSHOTS, Surface, losses, snapshots

ROOT = Path(__file__).resolve().parents[2]


def run_on(checkout: Path, *arguments: str) -> str:
    """What Python prints with the release's package and today's observer."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(checkout), str(ROOT)])}
    return subprocess.check_output([sys.executable, "-P", *arguments], env=environment, text=True)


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
    commit = subprocess.check_output(["git", "rev-parse", "--short=7", commit], cwd=ROOT, text=True).strip()
    with tempfile.TemporaryDirectory() as folder:
        checkout = Path(folder)
        archive = subprocess.check_output(["git", "archive", commit, "mcp_evals", "docs"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=checkout, check=True)
        version = run_on(checkout, "-m", "mcp_evals", "--version").split()[-1]
        snapshot = SNAPSHOTS / f"{version}-{commit}.json"
        if snapshot.exists():
            sys.exit(f"{snapshot} exists, and the snapshot of a release must not change.")
        observed = json.loads(run_on(checkout, "-m", "tools.surface.observing"))
        surface = without_undocumented_members(observed, checkout)
    for release, earlier in snapshots().items():
        if lost := losses(earlier, observed):
            sys.exit("\n".join([f"{commit} takes away from {release}:", *lost]))
    lines = [f"{json.dumps(subject)}: {json.dumps(surface[subject])}" for subject in sorted(surface)]
    snapshot.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
