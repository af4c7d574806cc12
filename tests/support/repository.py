"""A small application in a git repository, whose score is set by one line of its prompt."""

import json
import subprocess

APP = """
from pathlib import Path

def answer(number):
    limit = int(Path(__file__).with_name("prompt.md").read_text().split()[-1])
    return "right" if number < limit else "wrong"
"""
EVAL = """
from app import answer
Eval("e", data=Dataset.from_file("cases.jsonl"), task=answer, scorers=[scorers.exact_match()])
"""


class Repository:
    def __init__(self, project, git):
        self.project, self.root, self._git = project, project.root, git

    def fill(self, passing=10, cases=20):
        self.project.write("app.py", APP)
        self.project.write("README.md", "A shop.\n")
        self.project.write_eval(EVAL)
        self.cases(cases)
        self.edit(passing)
        return self

    def begin(self):
        self.git("init", "-b", "main")
        self.project.write(".git/info/exclude", "__pycache__\n")
        self.commit()
        return self

    def git(self, *words, check=True):
        return subprocess.run(
            [*self._git, *map(str, words)], cwd=self.root, check=check, capture_output=True, text=True
        ).stdout.strip()

    def commit(self):
        self.git("add", "-A")
        self.git("commit", "--allow-empty", "-m", "work")
        return self.git("rev-parse", "HEAD")

    def cases(self, count):
        rows = ({"id": f"c{n}", "input": n, "expected": "right"} for n in range(count))
        self.project.write("cases.jsonl", "".join(json.dumps(row) + "\n" for row in rows))

    def edit(self, passing):
        self.project.write("prompt.md", f"You sort tickets.\nAnswer up to {passing}\n")

    def run(self, passing=None, *words, **options):
        if passing is not None:
            self.edit(passing)
        return self.project.run(*words, **options)

    def read(self, name="prompt.md"):
        return (self.root / name).read_text()

    def files(self):
        """Every file of the project and of git, but none of ours."""
        paths = (path for path in self.root.rglob("*") if path.is_file())
        return {
            str(path.relative_to(self.root)): path.read_bytes()
            for path in paths
            if not {".mcp-evals", "__pycache__"} & set(path.parts)
        }


def passed(run):
    return run["cases"]["passed"]
