"""Files and flawed tables through the real command, server and dashboard."""

import base64
import io
import json
import re
import urllib.request

import pytest
from PIL import Image

EVAL = """
    import dataclasses, io
    from PIL import Image
    from mcp_evals import File

    @dataclasses.dataclass
    class Drawn:
        file: File
        small: bytes

    def task(scan):
        small = io.BytesIO()
        Image.open(scan).resize((2, 2)).save(small, "png")
        return Drawn(scan, small.getvalue())

    def same_colour(output, expected):
        wanted = Image.new("RGB", (1, 1), expected).getpixel((0, 0))
        seen = [Image.open(one).getpixel((0, 0)) for one in (output.file, io.BytesIO(output.small))]
        return seen == [wanted, wanted] and output.file.suffix == ".png"

    Eval("scans", data=Dataset.from_folder("scans", expected="folder"), task=task, scorers=[same_colour])
"""


@pytest.fixture
def scans(project):
    for colour in ("red", "blue"):
        (project.root / "scans" / colour).mkdir(parents=True)
        Image.new("RGB", (2000, 1000), colour).save(project.root / "scans" / colour / "a.png")
    project.write_eval(EVAL)
    return project.root / "scans"


def kept_files(project):
    return len(list(project.root.glob(".mcp-evals/history.db-files/*")))


def test_files_are_kept_once_outside_the_rows_until_no_run_holds_them(project, scans):
    assert project.run("--workers", 2)["cases"]["passed"] == 2
    (scans / "red/a.png").rename(scans / "red/b.png")
    assert project.run("--rescore", "latest")["cases"]["passed"] == 2
    assert project.sql("SELECT count(DISTINCT id), max(length(input || trials)) < 1000 FROM cases") == [
        (2, 1)
    ]
    assert kept_files(project) == 4
    project.cli("clean", "--yes")
    assert (project.sql("SELECT count(*) FROM runs"), kept_files(project)) == ([(1,)], 4)
    project.cli("clean", "--references", "--yes")
    assert kept_files(project) == 0


@pytest.mark.anyio
async def test_the_server_and_the_dashboard_show_a_cases_images_after_the_originals_are_gone(project, scans):
    async with project.server() as tools:
        await tools.text("run")
        case = (await tools.json("results", run="latest"))["cases"][0]["id"]
        (scans / "blue/a.png").unlink()
        text, *images = (await tools.client.call_tool("results", {"case": case})).content
    assert "input: a.png, output: image/png" in text.text
    shown = [Image.open(io.BytesIO(base64.b64decode(image.data))) for image in images]
    assert [(one.size, one.getpixel((0, 0))) for one in shown] == [
        ((768, 384), (0, 0, 255)),
        ((2, 2), (0, 0, 255)),
    ]
    url = json.loads(project.start("serve", "--port", 0, "--no-open", "--json").stdout.readline())["url"]
    with urllib.request.urlopen(f"{url.rstrip('/')}/runs/latest/case?id={case}") as page:
        address = re.search(r'<img src="(/images/\w+)"', page.read().decode())[1]
    with urllib.request.urlopen(url.rstrip("/") + address) as image:
        assert (image.headers["content-type"], Image.open(image).size) == ("image/png", (1600, 800))


@pytest.mark.quick
def test_flaws_of_a_table_that_change_a_score_show_in_run(project):
    project.write(
        "cases.csv", "input,expected\n,EUR\na,Shipping\nb,shipping\nc,billing \nd,\ne,#N/A\nTotal,5"
    )
    project.write_eval("Eval('e', data=Dataset.from_file('cases.csv'), scorers=[scorers.exact_match()])")
    text = project.text("run")
    assert "5 cases" in text
    for warning in (
        "2 rows passed over: cases.csv:2 has no input",
        "cases.csv:8 looks like a total",
        "1 case with a blank expected",
        "1 case with the mark of a missing value",
        '"Shipping" / "shipping", "billing "',
        "ignore_case=True, strip=True",
    ):
        assert warning in text


def test_inputs_that_cannot_be_told_apart_need_ids(project):
    project.write_eval("Eval('e', data=[Case(lambda: 1), Case(lambda: 2)], scorers=[lambda output: True])")
    assert "Case 2 cannot be told from an earlier one" in project.text("run", code=2)
