"""From a folder of documents to cases, and from those to the side on which an answer failed."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from mcp_evals.documents.folder import DocumentFolder
from mcp_evals.documents.passages import passages_of, pick_passages
from mcp_evals.scaffold.documents import _DECLINING

APPLICATION = """
    import json, os, pathlib, urllib3

    def answer(question: str) -> str:
        topic = question.split()[-1].strip("?")
        lost = pathlib.Path("lost.txt").read_text().split()
        lines = [line for file in pathlib.Path("docs").glob("*.md") for line in file.read_text().splitlines()]
        found = [line for line in lines if f" {topic} " in line and topic not in lost]
        messages = [{"role": "system", "content": "\\n".join(found)}, {"role": "user", "content": question}]
        reply = urllib3.request("POST", os.environ["MODEL_URL"], json={"model": "gpt-4o-mini", "messages": messages})
        return reply.json()["choices"][0]["message"]["content"]
"""


def sentence(number):
    return f"A parcel for zone{number} travels for {number + 10} days."


def case(number):
    fields = {"input": f"How slow is mail to zone{number}?", "expected": f"{number + 10} days"}
    return {"id": f"z{number}", **fields, "source": f"part{number // 4}.md", "quote": sentence(number)}


def write_cases(project, rows):
    project.write("answer_cases.jsonl", "".join(json.dumps(row) + "\n" for row in rows))


def reading_model(body):
    """It misreads zone2 and zone3, and knows zone4 by heart."""
    context, question = (message["content"] for message in body["messages"])
    if "zone4?" in question:
        return "14 days"
    return "A week." if re.search("zone[23][?]", question) else context or "I don't know."


@pytest.fixture
def shop(project, scripted, monkeypatch):
    monkeypatch.setenv("MODEL_URL", f"{scripted.url}/v1/chat/completions")
    scripted.say(reading_model)
    project.write("app.py", APPLICATION)
    project.write("lost.txt", "zone0 zone1 zone4")
    for part in range(3):
        sections = (f"## Zone {n}\n\n{sentence(n)}\n" for n in range(part * 4, part * 4 + 4))
        project.write(f"docs/part{part}.md", "\n".join(sections))
    return project


def scaffold(project, *words, **options):
    return project.here.json("scaffold", "app.py:answer", "--documents", "docs", *words, **options)


def findings(project):
    return {one["code"]: one["message"] for one in project.json("check")["evals"][0]["findings"]}


@pytest.mark.anyio
async def test_three_calls_reach_a_baseline_whose_failures_are_on_the_right_side(shop):
    async with shop.server() as tools:
        offer = await tools.text("scaffold", function="app.py:answer", documents="docs")
        assert all(sentence(number) in offer for number in range(12))
        unanswerable = [{"input": "Is it far to Mars?", "answerable": False}]
        write_cases(shop, [*map(case, range(12)), *unanswerable])
        assert "0 errors, 0 warnings" in await tools.text("check")
        reply = await tools.text("run")
    assert "13 cases: 9 passed, 4 failed" in reply
    assert "in 2 the evidence never arrived (retrieval): z0, z1; in 2 it arrived" in reply
    assert "1 right answer had no evidence: z4" in reply
    assert "2 failed: retrieval: " in reply and "2 failed: generation: " in reply


def test_an_edited_document_makes_exactly_its_cases_stale_and_they_do_not_count(shop, scripted):
    scaffold(shop)
    write_cases(shop, map(case, range(12)))
    before = shop.run()
    shop.edit("docs/part2.md", "18 days", "8 days")
    shop.edit("docs/part2.md", "19 days", "19 weeks")
    shop.edit("docs/part1.md", "parcel for", "**parcel**\u00a0for")
    (shop.root / "docs/part0.md").rename(shop.root / "docs/first.md")
    found = findings(shop)
    assert re.findall(r"\bz\d+", found["stale"]) == ["z8", "z9"] and "part2.md" in found["stale"]
    assert found["source_moved"].startswith("4 cases")
    after = shop.run("--fail-on-regression")
    assert after["evidence"]["stale"] == {"count": 2, "cases": ["z8", "z9"]}
    assert (after["cases"]["failed"], after["cases"]["skipped"]) == (before["cases"]["failed"], 2)
    assert "part0.md is no file" in after["warnings"][0]
    assert after["advice"]["action"] == "either"
    assert "2 cases stale in either run, left out." in after["comparison"]["notes"]
    assert "not in the documents (z8, z9)" in shop.here.text("results")
    assert "output differs on 3 cases" in shop.here.text("compare")
    for name in ("first", "part1"):
        shop.write(f"docs/{name}.md", "Nothing is left.")
    assert "10 cases are stale" in shop.here.text("run", "--fail-on-regression")


def test_fresh_cases_are_held_to_today_s_documents_in_both_versions(shop, git):
    scaffold(shop)
    write_cases(shop, map(case, range(4)))
    shop.write("docs/old.md", sentence(20))
    for words in (["init", "-b", "main"], ["add", "-A"], ["commit", "-m", "first"]):
        subprocess.run([*git, *words], cwd=shop.root, check=True, capture_output=True)
    shop.run()
    shop.write("lost.txt", "")
    shop.write("docs/part3.md", sentence(12))
    (shop.root / "docs/old.md").unlink()
    assert shop.run()["advice"]["action"] == "keep"
    write_cases(shop, [*map(case, range(4)), case(12), case(20) | {"source": "old.md"}])
    fresh = shop.json("compare", "start", "best")["fresh"]
    assert (fresh["cases"], fresh["scorers"]["contains"]["delta"]) == (1, 1)


@pytest.mark.parametrize(
    ("reply", "declines"),
    [
        ("I don’t know.", True),
        ("I'm sorry, but I couldn't find that.", True),
        ("The provided context does not mention a pension.", True),
        ("There is no information about that.", True),
        ("Empty Response", True),
        ("Yes, there is a pension of 5%, and you cannot opt out.", False),
        ("Yes. There is no fee, and you can find the form at reception.", False),
        ("The plan does not include dental care.", False),
    ],
)
def test_the_scaffolded_pattern_tells_a_refusal_from_an_invented_answer(reply, declines):
    assert bool(re.search("".join(_DECLINING), reply)) == declines


def test_a_rescore_finds_the_same_sides_and_held_out_cases_are_not_named(shop):
    scaffold(shop)
    write_cases(shop, map(case, range(12)))
    shop.edit("answer_eval.py", "replay=True", "holdout=0.25, trials=2")
    first = shop.run()
    named = {name for side in first["evidence"].values() for name in side["cases"]}
    shown = {one["id"] for one in shop.cases().values()}
    assert named == shown & {"z0", "z1", "z2", "z3", "z4"} and 0 < len(named) < 5
    assert shop.run("--rescore", first["id"])["evidence"] == first["evidence"]


def test_check_names_each_weak_case(shop):
    scaffold(shop)
    weak = [
        case(1) | {"id": "copied", "input": "A parcel for zone1 travels for how long?"},
        case(0) | {"id": "again", "input": "When does zone0 get my post?"},
        case(2) | {"id": "invented", "quote": "A parcel for zone2 flies for 12 days."},
        case(3) | {"id": "unsupported", "expected": "3 days", "labelled_by": "model"},
        case(4) | {"id": "told", "input": "Is it 14 days or less to zone4?"},
        case(5) | {"id": "anywhere", "quote": "A parcel for", "expected": "parcel"},
        {"id": "bare", "input": "Why?", "expected": "so"},
    ]
    write_cases(shop, [case(0), *weak])
    found = findings(shop)
    named = {
        code: re.search(r': (\w+) "', found[code])[1]
        for code in ("echo", "duplicate", "stale", "not_in_quote", "given_away", "ambiguous", "no_quote")
    }
    assert list(named.values()) == [row["id"] for row in weak]
    assert all(found[code].startswith("1 case ") for code in (*named, "model_labelled"))


def test_a_later_call_offers_what_no_case_covers_and_leaves_the_eval(shop):
    scaffold(shop)
    shop.edit("answer_eval.py", "replay=True", "trials=2")
    write_cases(shop, map(case, range(6)))
    offered = scaffold(shop)["documents"]["passages"]
    assert sorted(one["text"] for one in offered) == sorted(map(sentence, range(6, 12)))
    assert offered[0]["source"] == "part2.md"
    assert "trials=2" in (shop.root / "answer_eval.py").read_text()


def test_a_model_drafts_cases_within_its_budget_and_bad_drafts_are_dropped(shop, scripted):
    def draft(body):
        number = int(re.search(r"zone(\d+)", body["messages"][-1]["content"])[1])
        row = case(number)
        quote = "It goes by air in 10 days." if number == 0 else row["quote"]
        question = row["quote"] if number == 1 else row["input"]
        return json.dumps(
            {
                "question": question,
                "quote": quote,
                "answer": row["expected"],
                "unanswerable": f"Who runs depot {number}?",
            }
        )

    scripted.say(draft)
    shop.write("mcp-evals.toml", f'api_base = "{scripted.url}/v1"')
    model = ("--model", "openai/gpt-4o-mini")
    assert "needs a budget" in shop.text("scaffold", "app.py:answer", "--documents", "docs", *model, code=2)
    nothing = scaffold(shop, *model, "--max-cost", "0")["documents"]["drafted"]
    assert "budget" in nothing["stopped"] and not scripted.requests
    drafted = scaffold(shop, *model, "--max-cost", "1")["documents"]["drafted"]
    assert (drafted["cases"], drafted["unanswerable"]) == (11, 1) and drafted["cost_usd"] > 0
    assert drafted["dropped"] == {"the quote was not in the passage": 1, "the question repeated the quote": 1}
    assert {json.loads(row)["labelled_by"] for row in shop.lines("answer_cases.jsonl")} == {"model"}
    assert findings(shop).keys() == {"model_labelled", "too_small"}


def pdf_of(text):
    from pypdf import PdfWriter
    from pypdf.generic import DecodedStreamObject, DictionaryObject, NameObject

    def named(**entries):
        return DictionaryObject(
            {
                NameObject(f"/{key}"): NameObject(one) if isinstance(one, str) else one
                for key, one in entries.items()
            }
        )

    writer, content = PdfWriter(), DecodedStreamObject()
    page = writer.add_blank_page(400, 400)
    content.set_data(f"BT /F1 9 Tf 9 99 Td ({text}) Tj ET".encode())
    page.replace_contents(content)
    page[NameObject("/Resources")] = named(
        Font=named(F1=named(Type="/Font", Subtype="/Type1", BaseFont="/Helvetica"))
    )
    return writer


def test_each_format_is_read_and_each_skipped_file_is_named(tmp_path):
    pdf_of(sentence(0)).write(tmp_path / "a.pdf")
    pdf_of("").write(tmp_path / "scan.pdf")
    (tmp_path / "b.HTML").write_text(f"<script>var x = 1</script><h2>Post</h2><p>{sentence(1)}</p>")
    (tmp_path / "c.txt").write_text(sentence(2), encoding="utf-16")
    (tmp_path / "d.md").write_text(f"---\ntitle: A long and hidden title\n---\nPost\n====\n\n{sentence(3)}")
    for name in ("broken.pdf", "sheet.xlsx", "empty.md", ".hidden"):
        (tmp_path / name).write_bytes(b"")
    (tmp_path / "loop").symlink_to(tmp_path)
    picked = pick_passages(DocumentFolder(tmp_path), [], 10)
    assert sorted(picked.passages) == [
        ("a.pdf", "", sentence(0)),
        ("b.HTML", "Post", sentence(1)),
        ("c.txt", "", sentence(2)),
        ("d.md", "Post", sentence(3)),
    ]
    assert list(picked.skipped) == ["broken.pdf", "empty.md", "scan.pdf", "sheet.xlsx"]


def test_every_passage_of_the_manual_can_be_quoted():
    from mcp_evals.documents.quotes import is_quoted_from

    for name in ("writing-evals.md", "ci.md"):
        text = (Path(__file__).parents[2] / "docs" / name).read_text()
        passages = list(passages_of(name, text))
        assert len(passages) > 10
        assert [one.text for one in passages if not is_quoted_from(text, one.text)] == []


def test_a_large_folder_gets_a_short_reply_from_many_files(shop):
    shutil.rmtree(shop.root / "docs")
    for number in range(500):
        shop.write(f"docs/{number % 7}/page{number}.md", f"# Page\n\n{' '.join([sentence(number)] * 30)}")
    reply = shop.here.text("scaffold", "app.py:answer", "--documents", "docs")
    sources = re.findall(r"(?m)^\[(\S+)", reply)
    assert len(reply) < 4000 and len(set(sources)) == len(sources) >= 8
