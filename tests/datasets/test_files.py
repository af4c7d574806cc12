"""Files as people save them."""

import csv
import datetime
import io
import json

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from mcp_evals import ABSENT, Case, Dataset, EvalsError
from mcp_evals.support import limits

CLEAN = 'input,expected,kind\n"Café, ""two""\nlines",007,N/A\nNone,1e5, spaced \n'
CASES = [Case('Café, "two"\nlines', "007", {"kind": "N/A"}), Case("None", "1e5", {"kind": " spaced "})]
ROWS = list(csv.reader(io.StringIO(CLEAN)))
RECORDS = [dict(zip(ROWS[0], row, strict=True)) for row in ROWS[1:]]


@pytest.fixture
def read(tmp_path):
    def reading(name, content, **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return list(Dataset.from_file(tmp_path / name, **options))

    return reading


def delimited(rows, separator):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=separator).writerows(rows)
    return buffer.getvalue()


def workbook(*sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"S{number}")
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def parquet(records):
    buffer = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(records), buffer)
    return buffer.getvalue()


def aliases(template):
    lines = [f"    a{n}: &a{n} " + template.format(", ".join([f"*a{n - 1}"] * 9)) for n in range(1, 12)]
    return "\n".join(["    a0: &a0 {word: lol}", *lines])


SAME = {
    "clean.csv": CLEAN,
    **{
        f"{encoding}.csv": CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
    },
    "crlf.csv": CLEAN.replace("\n", "\r\n"),
    "cr.csv": CLEAN.replace("\n", "\r"),
    "semicolons.csv": delimited(ROWS, ";"),
    "declared.csv": "sep=;\n" + delimited(ROWS, ";"),
    "tabs.tsv": delimited(ROWS, "\t"),
    "title.csv": 'Question\n"Exported, today",,\n\n' + CLEAN,
    "header.csv": CLEAN.replace("input,expected,kind", "Input , EXPECTED,Kind"),
    "aliases.csv": CLEAN.replace("input,expected", "question,expectedOutput"),
    "blank rows.csv": CLEAN.replace("\nNone", "\n\n,,\n \nNone") + ",,\n\x1a",
    "trailing separators.csv": delimited([[*row, "", ""] for row in ROWS], ","),
    "array.json": json.dumps(RECORDS, indent=2).encode("utf-16"),
    "items.json": json.dumps({"name": "x", "items": RECORDS}),
    "cases.yaml": yaml.safe_dump({"name": "x", "cases": RECORDS}),
    "total.csv": CLEAN + "Total,2,\n",
    "total below no input.csv": CLEAN + ",2,Total\n",
    "units.csv": CLEAN.replace("kind\n", "kind\n,EUR,\n"),
    "units in brackets.csv": CLEAN.replace("kind\n", "kind\n(text),[EUR],\n"),
    "total.xlsx": workbook([*ROWS, [None, 2, "Grand total:"]]),
    "no input.parquet": parquet([*RECORDS, {"input": None, "expected": "2", "kind": None}]),
    "lines.jsonl": "\ufeff" + "\r\n\r\n".join(map(json.dumps, RECORDS)),
    "lines.json": "\n".join(map(json.dumps, RECORDS)),
    "plain.yaml": '- input: "Café, \\"two\\"\\nlines"\n  expected: 007\n  kind: N/A\n- {input: None, expected: 1e5, kind: " spaced "}',
    "sheet.xlsx": workbook(
        [["Notes"]], [["Title"], [], *([None, *row] for row in ROWS[:2]), [], [None, *ROWS[2]]]
    ),
    "typed.json": f"```json\n// Cases\n[{json.dumps(RECORDS[0])}, /* and */ {json.dumps(RECORDS[1])},\n]\n```",
    "typed.jsonl": f"```\n# Cases\n{json.dumps(RECORDS[0])},\n{json.dumps(RECORDS[1])[:-1]},}}\n```",
    "fenced.yaml": f"```yaml\n{yaml.safe_dump(RECORDS)}```\n",
    "copied.yaml": "".join(
        "- " + "\t".join(f"{key}:\xa0{json.dumps(value)}\n" for key, value in one.items()) for one in RECORDS
    ),
    "table.parquet": parquet(RECORDS),
}


@pytest.mark.parametrize("name", SAME)
def test_every_way_of_saving_gives_the_same_cases(read, name):
    assert read(name, SAME[name]) == CASES


def test_named_columns_lists_and_dotted_paths(read):
    assert read("a.csv", "n,a,b,c\n7,x,y,z", input=["a", "B"], expected="c", id="n") == [
        Case({"a": "x", "B": "y"}, "z", id="7")
    ]
    assert read("a.csv", "input,Gold\nx,y", expected={"answer": "gold"}) == [Case("x", {"answer": "y"})]
    assert (
        read("a.jsonl", '{"input": {"q": 1}, "answer": null}\n{"input": {"q": 2}}', input="input.q")[
            1
        ].expected
        is ABSENT
    )


@pytest.mark.parametrize("column", ["target", "Ideal", "ground truth"])
def test_other_tools_names_for_expected_are_recognised_and_stay_in_the_metadata(read, column):
    (case,) = read("a.csv", f"input,{column}\na,b")
    assert (case.expected, case.metadata[column]) == ("b", "b")


@pytest.mark.parametrize("column", ["ground_truth", "Gold answer", "correctAnswer", "ideal", "expected"])
def test_a_name_that_means_the_truth_wins_over_answer(read, column):
    (case,) = read("a.csv", f"question,answer,{column}\na,old,right")
    assert (case.expected, case.metadata["answer"]) == ("right", "old")
    assert read("a.csv", f"question,answer,{column}\na,old,right", expected="answer")[0].expected == "old"


@pytest.mark.parametrize("column", ["reference", "target", "ground_truths", "GT"])
def test_a_name_that_may_mean_the_truth_is_asked_about(read, column):
    with pytest.raises(EvalsError, match=f'expected="{column}"'):
        read("a.csv", f"question,answer,{column}\na,b,c")
    assert read("a.csv", f"question,answer,{column}\na,b,c", expected=column)[0].expected == "c"


def test_answer_does_not_stand_in_where_a_case_lacks_the_truth(read):
    with pytest.raises(EvalsError, match=r"a\.jsonl:2 differs .* expected="):
        read("a.jsonl", '{"input": 1, "answer": 2, "gold": 3}\n{"input": 4, "answer": 5}')


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", "What is the capital of France?,Paris\nAnd of Italy?,Rome"),
        ("a.csv", "money back,refund\ninvoice,billing\nreturn it,refund"),
        ("a.tsv", "2+2\t4\n3+3\t6"),
        ("a.csv", "退款,售后\n退货,售后"),
        ("a.csv", "It broke.,complaint\nWhere is it?,question\nHow much?,question"),
        ("a.xlsx", workbook([["two and two", 4], ["three", 3]])),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_table_with_no_header_is_told_so(read, name, content):
    with pytest.raises(EvalsError, match="so the header is missing") as raised:
        read(name, content)
    assert "Name one" not in str(raised.value)


def test_a_header_that_cannot_be_told_from_a_case_gets_both_remedies(read):
    with pytest.raises(EvalsError, match=r"Name one.*the header is missing"):
        read("a.csv", "hello,greeting\nbye,farewell")
    assert read("a.csv", "What was asked?,2024\na,b", input="What was asked?")[0].input == "a"


def test_rows_that_only_resemble_stray_ones_are_cases(read):
    cases = read("a.csv", "input,expected\nhi,other\n,other\nTotal,3\nTotal,heading")
    assert [case.input for case in cases] == ["hi", "", "Total", "Total"]


def test_text_that_resembles_a_comment_is_kept(read):
    text = 'a,] // b /* c */ \\" ,}'
    assert read("a.json", f'[{{"input": {json.dumps(text)}}},]') == [Case(text)]


def test_a_cell_of_a_megabyte_is_one_case(read):
    assert read("a.csv", 'input\n"' + "x\n" * 500_000 + '"') == [Case("x\n" * 500_000)]


def test_quotes_in_a_tsv_that_quotes_nothing_are_text(read):
    assert [
        case.input for case in read("a.tsv", 'input\texpected\n"Hi" he said\ta\n"open\tb\nclose"\tc')
    ] == ['"Hi" he said', '"open', 'close"']


def test_spreadsheet_cells_keep_their_type(read):
    cases = read(
        "a.xlsx", workbook([["input", "expected"], ["007", 5.0], [datetime.datetime(2026, 1, 2), None]])
    )
    assert cases == [Case("007", 5), Case("2026-01-02", "")]


def test_a_code_page_that_is_named_is_read(read):
    assert read("a.csv", "input\nПривет".encode("cp1251"), encoding="cp1251") == [Case("Привет")]


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        ("a.csv", 'input,expected\n"a\nb",c\nd,e,f', {}, "a.csv:4 has 3 fields, but the header has 2"),
        ("a.csv", "text,category\na,b", {}, 'Its columns are text, category.*input="text"'),
        ("a.csv", "input,category\na,b", {"expected": "catgory"}, "Did you mean category"),
        ("a.jsonl", '{"input": 1, "label": 2}', {"expected": "lable"}, "Did you mean label"),
        ("a.csv", "input,input\na,b", {}, "two columns named"),
        ("a.csv", 'input,expected\na,b\n"c,d\ne,f', {}, "a.csv:3 has a quote"),
        ("a.csv", "input\nПривет мир".encode("cp1251"), {}, "a.csv:2 .*encoding="),
        ("a.csv", "input\nCafé\n".encode() + "Café".encode("cp1252"), {}, "a.csv:3 is not UTF-8"),
        ("a.csv", "input\n丛翱结第".encode("gbk"), {}, "a.csv:2 .*encoding="),
        ("a.csv", "id,input\n1,a\n2", {}, "a.csv:3 has 1 of the header's 2 fields"),
        ("a.csv", "", {}, "is empty"),
        ("a.jsonl", '{"input": 1}\n\n{"input": ', {}, "a.jsonl:3 is not valid JSON"),
        ("a.json", '// Cases\n[{"input": 1}\n{"input": 2}]', {}, "a.json:3 is not valid JSON"),
        ("a.json", '{"things": []}', {}, '"items"'),
        ("a.json", '{"examples": [], "tests": []}', {}, '"items"'),
        (
            "a.jsonl",
            '{"input": 1}\n{"input": 1, "input": 2}',
            {},
            'a.jsonl:2 .*two values for the key "input"',
        ),
        ("a.yaml", "- input: a\n  expected: b\n  input: c", {}, 'a.yaml:3 repeats the key "input"'),
        ("a.yaml", "- input:\n" + aliases("[{}]"), {}, "a.yaml:9 is over 64 MB with its aliases"),
        ("a.yaml", "- input:\n" + aliases("{{<<: [{}]}}"), {}, "over 64 MB with its aliases"),
        ("a.xlsx", workbook([["input", "expected"], ["a", "#N/A"]]), {}, "row 2 has the error #N/A as its"),
        ("a.json", '["a"]', {}, "item 1"),
        ("a.jsonl", '{"input": ' + "[" * 101 + "]" * 101 + "}", {}, "nested over 100"),
        ("a.json", "[" * 100_000, {}, "nested over 100"),
        ("a.yaml", "- input: !!bool maybe", {}, "does not fit its tag"),
        ("a.csv", b"input\n" + b"\xfd" * 200_000, {}, "encoding="),
        ("a.yaml", "[" * 1000, {}, "nested over 100"),
        ("a.yaml", "- input: a\n  expected: b: c", {}, "a.yaml:2 is not valid YAML"),
        ("a.yaml", "- !!python/object/apply:os.getcwd []", {}, "not valid YAML"),
        ("a.xlsx", workbook([["input"], ["a"]], [["input"], ["b"]]), {}, 'sheet="S0"'),
        ("a.xlsx", workbook([["input"], ["=1+1"]]), {}, "cell A2, has a formula"),
        ("a.xlsx", "input\na", {}, "not a readable XLSX"),
        ("a.dat", "input\na", {}, "format="),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_bad_file_is_refused_with_its_place_and_remedy(read, name, content, options, message):
    with pytest.raises(EvalsError, match=message):
        read(name, content, **options)


def test_a_record_beyond_the_limit_is_refused(read):
    with pytest.raises(EvalsError, match="over 64 MB"):
        read("a.jsonl", '{"input": "' + "x" * limits.RECORD_BYTES + '"}')


@pytest.mark.parametrize(
    ("name", "saved"),
    [
        ("a.json", lambda text: json.dumps([{"input": 1}, {"input": [text, text + "."]}])),
        ("a.jsonl", lambda text: json.dumps({"input": "字" * len(text)}, ensure_ascii=False)),
        ("a.csv", lambda text: f'input,expected\n"{text}\n",{text}'),
        ("a.parquet", lambda text: parquet([{"input": text * 2}])),
        ("a.xlsx", lambda text: workbook([["input"], [text * 2]])),
    ],
)
def test_the_limit_is_on_a_case_s_bytes_in_every_format(read, monkeypatch, name, saved):
    monkeypatch.setattr(limits, "RECORD_BYTES", 10_000)
    assert read(name, saved("x" * 3000))
    with pytest.raises(EvalsError, match="the limit for one case"):
        read(name, saved("x" * 6000))


cell = st.text(
    st.characters(exclude_categories=("Cs", "Cc", "Cn")) | st.sampled_from(',;"\n\t |'), max_size=12
)
pairs = st.lists(st.tuples(cell.map("q{}".format), cell), min_size=1, max_size=5)


@given(pairs, st.sampled_from(",;|"), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_any_text_survives_csv(read, rows, separator, encoding):
    assert read("a.csv", delimited([("input", "expected"), *rows], separator).encode(encoding)) == [
        Case(*row) for row in rows
    ]


@given(pairs)
def test_any_text_survives_json_and_yaml(read, rows):
    records = [{"input": given, "expected": expected} for given, expected in rows]
    for name, text in (
        ("a.jsonl", "\n".join(json.dumps(r, ensure_ascii=False) for r in records)),
        ("a.json", json.dumps(records)),
        ("a.yaml", yaml.safe_dump(records)),
    ):
        assert read(name, text) == [Case(*row) for row in rows]


@given(
    st.sampled_from(["csv", "tsv", "json", "jsonl", "yaml", "xlsx", "parquet"]),
    st.sampled_from([b"", b"input,a\n", b'[{"input":', b"- input: "]),
    st.binary(max_size=40),
)
def test_noise_gives_cases_or_a_clear_error(read, suffix, start, noise):
    try:
        assert all(isinstance(case, Case) for case in read(f"a.{suffix}", start + noise))
    except EvalsError as error:
        assert f"a.{suffix}" in str(error)
