import codecs
import csv
import io
import json
from xml.etree import ElementTree

import pytest

import mcp_evals
from mcp_evals import Case, Eval, scorers

TEXTS = [
    "=1+1",
    "\t@SUM(A1)",
    "-2+3",
    "-5",
    'a,"b"\nc | d',
    "]]></failure><x>&\x00\x1b[31m",
    "![x](http://a.example) <b>`*#",
    "'); DROP TABLE cases; --",
]


@pytest.fixture
def export(project):
    def task(text):
        return 1 / 0 if text == "crash" else text

    data = [*(Case(text, "x") for text in TEXTS), Case("x", "x"), Case("crash", "x"), Case("none")]
    run = mcp_evals.run(Eval("<e>", data=data, task=task, scorers=[scorers.exact_match()], fail_under=0.5))
    assert [gate.outcome for gate in run.gates] == ["missed"]
    return lambda format: project.here.cli("export", "--format", format).stdout


def test_csv_cells_are_never_formulas(export):
    rows = list(csv.DictReader(io.StringIO(export("csv"))))
    assert [row["output"] for row in rows[:5]] == ["'=1+1", "'\t@SUM(A1)", "'-2+3", "-5", TEXTS[4]]
    assert [(row["status"], row["exact_match"]) for row in rows[-3:]] == [
        ("passed", "1.0"),
        ("errored", ""),
        ("skipped", ""),
    ]


@pytest.mark.parametrize(
    ("words", "marked"),
    [(["a.csv"], True), (["a.txt", "--format", "csv"], True), (["a.json"], False), (["a.jsonl"], False)],
)
def test_a_csv_file_tells_spreadsheets_its_encoding(project, export, words, marked):
    project.here.cli("export", "-o", *words)
    assert (project.root / words[0]).read_bytes().startswith(codecs.BOM_UTF8) == marked
    assert export("csv").startswith("id,")


def test_junit_parses_and_shows_a_missed_gate(export):
    suite = ElementTree.fromstring(export("junit"))[0]
    counted = [len(suite.findall(path)) for path in ("testcase", "*/failure", "*/error", "*/skipped")]
    assert (
        counted
        == [int(suite.get(key)) for key in ("tests", "failures", "errors", "skipped")]
        == [12, 9, 1, 1]
    )
    assert suite.get("name") == "<e>"
    assert not suite.findall(".//x")


def test_markdown_holds_no_markup_of_the_user_s(export):
    from markdown_it import MarkdownIt

    html = MarkdownIt("commonmark").enable("table").render(export("markdown"))
    assert "![x](http://a.example) &lt;b&gt;`*#" in html
    assert "a,&quot;b&quot; c | d" in html
    assert not any(tag in html for tag in ("<img", "<b>", "<x>", "<e>", "\x1b"))


def test_json_and_jsonl_keep_the_text_and_a_terminal_never_gets_control_codes(project, export):
    lines = [json.loads(line) for line in export("jsonl").splitlines()]
    assert (
        [case["input"] for case in lines[:8]]
        == [case["input"] for case in json.loads(export("json"))["cases"][:8]]
        == TEXTS
    )
    assert project.here.json("results", "--search", "'); DROP")["total"] == 1
    assert "\x1b" not in project.here.text("results") + project.here.text("results", "--case", lines[5]["id"])
