"""What is read from source, as tables: an eval file's parts, a program's files, and secrets."""

import pytest

from mcp_evals.versions.eval_source import split_eval_file
from mcp_evals.versions.named_files import named_files
from mcp_evals.versions.secrets import looks_secret

EVAL = """
import json, os
from mcp_evals import Case, Eval, scorers
import patches
from app import agent, answer
from helpers import strict

LIMIT = 3
os.environ["MODE"] = "fast"
cases = [Case(1, 2)]
for row in json.load(open("more.json")):
    cases.append(Case(**row))

@agent.tool
def lookup(word):
    return "found"

def task(question):
    return answer(question, LIMIT)

def close(output):
    return output < 5

Eval("e", data=cases, task=task, scorers=[close, strict], trials=2)
Eval("other", data=cases, task=lambda question: 7)
"""


@pytest.mark.parametrize(
    ("old", "new", "is_task"),
    [
        ("LIMIT = 3", "LIMIT = 4", True),
        ("answer(question, LIMIT)", "answer(question, 0)", True),
        ('"fast"', '"slow"', True),
        ('"found"', '"lost"', True),
        ("import patches", "import other_patches", True),
        ("task=task", "task=answer", True),
        ("from app import", "from app2 import", True),
        ("LIMIT = 3", "LIMIT = 3\nagent.retries = 9", True),
        ("Case(1, 2)", "Case(1, 2), Case(3, 4)", False),
        ("more.json", "extra.json", False),
        ("output < 5", "output < 6", False),
        ("[close, strict]", "[close, strict, scorers.contains()]", False),
        ("trials=2", "trials=3", False),
        ("question: 7", "question: 8", False),
        ("LIMIT = 3", "LIMIT = 3  # enough\ndef unused(): pass", False),
        ("import json, os", "import os\nimport json, re", False),
    ],
)
def test_which_edits_of_an_eval_file_change_its_task(old, new, is_task):
    assert old in EVAL
    before, after = (split_eval_file(text.encode(), "e") for text in (EVAL, EVAL.replace(old, new)))
    assert (before.task != after.task) == is_task


def test_modules_and_places_that_only_serve_the_eval():
    source = split_eval_file(EVAL.encode(), "e")
    assert "helpers" in source.modules
    assert not {"app", "patches"} & source.modules
    assert (source.is_outside_task((11, 38)), source.is_outside_task((19, 10))) == (True, False)


@pytest.mark.parametrize("text", ["Eval('e', data=[LIMIT])", "Eval('e', task=f", "make(LIMIT)"])
def test_a_file_that_cannot_be_split_is_all_task(text):
    assert (
        split_eval_file(f"LIMIT = 1\n{text}".encode(), "e").task
        != split_eval_file(f"LIMIT = 2\n{text}".encode(), "e").task
    )


FILES = {
    "package.json": '{"scripts": {"start": "tsx src/main.ts", "test": "jest tests"}}',
    "src/main.ts": 'import {a} from "./rules.js"; import b from "@/lib"; read(`prompts/${name}.md`)',
    "src/rules.ts": "const data = read(join(__dirname, '..', 'faq.json'))",
    "src/lib/index.ts": "",
    "src/unused.ts": "",
    "prompts/one.md": "See README.md",
    "faq.json": "",
    "README.md": "",
    "tests/main.test.ts": "",
    "run.sh": "exec python -m bot.main config/bot.yaml",
    "config/bot.yaml": "",
    "bot/__init__.py": "",
    "bot/main.py": "import json\nfrom . import tools\nfrom .deep.words import LIST",
    "bot/tools.py": "",
    "bot/deep/words.py": "",
}
TYPESCRIPT = {"src/main.ts", "src/rules.ts", "src/lib/index.ts", "prompts/one.md", "faq.json"}
PYTHON = {"bot/__init__.py", "bot/main.py", "bot/tools.py", "bot/deep/words.py"}


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("npx tsx src/main.ts", TYPESCRIPT),
        ("npm start", TYPESCRIPT),
        ("python -m bot.main", PYTHON),
        ("sh run.sh", {"run.sh", "config/bot.yaml", *PYTHON}),
        ("uname -p", set()),
    ],
)
def test_the_files_of_a_program_are_those_that_it_names(tmp_path, command, expected):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert named_files(tmp_path, [(str(tmp_path), word) for word in command.split()]) == expected


@pytest.mark.parametrize(
    ("name", "text", "is_secret"),
    [
        ("config/.env.local", "A=1", True),
        (".envrc", "export A=1", True),
        ("deploy.txt", "-----BEGIN RSA PRIVATE KEY-----", True),
        ("db.py", 'URL = "postgres://shop:s3cr3t-horse@db/shop"', True),
        ("a.py", 'client = OpenAI(api_key="sk-' + "a1B2" * 8 + '")', True),
        ("a.js", 'const apiKey = "9f8e7d6c5b4a39281706"', True),
        ("a.yaml", "db_password: hunter2hunter", True),
        ("a.json", '{"access_token": "a1b2c3d4e5f6a7b8c9"}', True),
        ("c.ini", "password = correcthorsebattery", True),
        ("c.json", '{"azure_key": "0123456789abcdef0123456789abcdef"}', True),
        ("a.py", 'api_key: SecretStr = SecretStr("9f8e7d6c5b4a39281706")', True),
        ("api_key.txt", "9f8e7d6c", True),
        ("c.ini", "pwd = hunter2hunter", True),
        ("c.xml", "<password>correcthorse</password>", True),
        ("c.yaml", "api_key: >\n  9f8e7d6c5b4a39281706\n", True),
        ("logins", "machine shop.test login ann password hunter", True),
        ("tokenizer.txt", "a b c", False),
        ("a.sh", "pwd=/home/shop2/data", False),
        ("a.py", "password = given_by_user", False),
        ("a.css", ".sk-fading-circle-Large2 { top: 0 }", False),
        ("db.py", 'URL = f"postgres://{user}:{password}@db/shop"', False),
        ("db.py", 'URL = "postgres://postgres:postgres@localhost/shop"', False),
        ("a.py", 'api_key = os.environ["OPENAI_API_KEY"]', False),
        ("a.py", 'OpenAI(api_key="mock-key-1", max_tokens=20000000)', False),
        ("a.py", 'EOS_TOKEN = "endoftext123456789"', False),
        ("a.py", 'sort_key = "created2024010100"', False),
    ],
)
def test_what_looks_like_a_secret(name, text, is_secret):
    assert looks_secret(name, text.encode()) == is_secret
