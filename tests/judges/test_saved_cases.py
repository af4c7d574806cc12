import pytest

from mcp_evals import Dataset
from mcp_evals.operations.judging.saved_cases import NewCase, save_case
from mcp_evals.support.errors import UsageError

CORRECTED = NewCase("b", expected="old", id="2", correction="new", note="why")


@pytest.mark.parametrize(
    ("name", "before", "after"),
    [
        ("new/cases.jsonl", None, '{"input": "b", "expected": "new", "note": "why"}\n'),
        (
            "cases.jsonl",
            '{"question":"a"}',
            '{"question":"a"}\n{"question": "b", "expected": "new", "note": "why"}\n',
        ),
        (
            "cases.jsonl",
            '{"text":"b","label":"old"}\r\n\r\n{"text":"a"}\r\n',
            '{"text": "b", "label": "new", "note": "why"}\r\n\r\n{"text":"a"}\r\n',
        ),
        ("cases.csv", None, "input,expected,note\nb,new,why\n"),
        ("cases.csv", "\ufeffText;Label\r\nb;old\r\n", "\ufeffText;Label;note\r\nb;new;why\r\n"),
        (
            "cases.csv",
            'id,Question,Answer\n1,"a\nb",x',
            'id,Question,Answer,note\n1,"a\nb",x,\n2,b,new,why\n',
        ),
        ("cases.csv", "id,input,answer\n1,b,x\n2,b,old\n", "id,input,answer,note\n1,b,x,\n2,b,new,why\n"),
        (
            "cases.json",
            "[]",
            '[\n  {\n    "input": "b",\n    "expected": "new",\n    "note": "why"\n  }\n]\n',
        ),
    ],
)
def test_a_case_is_added_or_updated_in_the_files_own_columns(tmp_path, name, before, after):
    path = tmp_path / name
    if before is not None:
        path.write_bytes(before.encode())
    save_case(path, CORRECTED, tmp_path)
    assert path.read_bytes().decode() == after
    assert [file for file in tmp_path.rglob("*") if file.is_file()] == [path]


@pytest.mark.parametrize(
    ("name", "before", "case", "words"),
    [
        ("app.py", b"x = 1", CORRECTED, "not app.py"),
        ("cases.jsonl", b'{"input": "a"}\n{"inp', CORRECTED, "cannot be read"),
        ("cases.json", b'{"name": "package"}', CORRECTED, "cannot be read"),
        ("cases.csv", "input\ncafé\n".encode("cp1252"), CORRECTED, "cannot be read"),
        ("cases.csv", b"A title\ninput,expected\n", CORRECTED, "cannot be read"),
        ("cases.csv", b"text,label\na,x\n", CORRECTED, "known as the input"),
        ("cases.csv", b"input,expected\nb,x\nb,y\n", CORRECTED, "2 rows"),
        ("cases.csv", b"input\n", NewCase({"a": 1}), "not text"),
        ("cases.jsonl", b"", NewCase("key [redacted]"), "held a key"),
    ],
)
def test_a_file_that_cannot_take_it_is_left_as_it_is(tmp_path, name, before, case, words):
    path = tmp_path / name
    path.write_bytes(before)
    with pytest.raises(UsageError, match=words):
        save_case(path, case, tmp_path)
    assert path.read_bytes() == before


def test_a_correction_becomes_a_case_of_the_next_run(project, stored_run):
    stored_run(["wrong"], inputs=[{"order": 7}])
    text = project.text(
        "feedback", "--case", "c0", "--expected", '["a"]', "--reason", "why", "--save-to", "more.jsonl"
    )
    assert "Added it to more.jsonl" in text
    (case,) = Dataset.from_file(project.root / "more.jsonl")
    assert (case.input, case.expected, case.metadata) == ({"order": 7}, ["a"], {"note": "why"})
