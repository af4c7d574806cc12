"""Every format is read alike in a project whose interpreter has only the standard library."""

import datetime
import io
import json

import pyarrow
import pyarrow.parquet
import pytest

from mcp_evals import Dataset, EvalsError
from tests.datasets.test_files import SAME, workbook
from tests.support.environments import Environment

BAD = {
    "bad.yaml": b"- input: a\n  expected: b: c",
    "formula.xlsx": workbook([["input", "expected"], ["a", "#REF!"]]),
    "bad.parquet": b"PAR1 and no more",
    "russian.csv": "input\nПривет мир".encode("cp1251"),
}


def timed_parquet():
    moment = pyarrow.array(
        [datetime.datetime(2026, 1, 2, tzinfo=datetime.UTC)], pyarrow.timestamp("ns", "UTC")
    )
    buffer = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table({"input": moment}), buffer)
    return buffer.getvalue()


def test_cases_errors_and_warnings_are_the_same_and_the_files_are_noted(project):
    Environment(project.root / ".venv")
    good = {name: SAME[name] for name in ("total.xlsx", "table.parquet", "cp1252.csv")}
    good |= {"plain.yaml": SAME["plain.yaml"].encode(), "timed.parquet": timed_parquet()}
    good["long.xlsx"] = workbook([["input"], *([number] for number in range(1200))])
    wanted = {}
    for name, content in (good | BAD).items():
        (project.root / name).write_bytes(content)
        if name in good:
            wanted[name] = [
                [str(case.input), str(case.expected)] for case in Dataset.from_file(project.root / name)
            ]
        else:
            with pytest.raises(EvalsError) as refusal:
                Dataset.from_file(project.root / name)
            wanted[name] = str(refusal.value)
    project.write_eval(f"""
        from mcp_evals import *

        def read(name):
            try:
                return [[str(case.input), str(case.expected)] for case in Dataset.from_file(name)]
            except EvalsError as error:
                return str(error)

        def no_library(output):
            return not {{"yaml", "openpyxl", "pyarrow", "charset_normalizer", "orjson"}} & set(sys.modules)

        data = [Case(read(name), wanted, id=name) for name, wanted in {wanted!r}.items()]
        Eval("formats", data=data, scorers=[scorers.exact_match(), no_library])
    """)
    run = project.run()
    assert run["cases"]["passed"] == len(wanted), run["groups"]
    assert [warning.partition(":")[0][:40] for warning in run["warnings"][:2]] == [
        "1 row passed over",
        "cp1252.csv is not UTF-8 and was read as ",
    ]
    assert set(good) <= set(json.loads(project.sql("SELECT code FROM runs")[0][0]))
