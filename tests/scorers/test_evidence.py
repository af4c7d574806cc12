"""Whether a quote reached a prompt, and whether a document still has it."""

import json
import random

import pytest

from mcp_evals import Case, scorers
from mcp_evals.calls.task_trace import TaskTrace
from mcp_evals.core.unseen_calls import unseen_usage
from mcp_evals.documents.quotes import is_quoted_from
from mcp_evals.support.errors import DataError, ScorerError

QUOTE = "The Pro plan’s uploads may be up to 50 MB – for each file."
BEFORE = "Every plan comes with storage that is shared among the members of a team. "
AFTER = " Larger files have to be sent through the desktop client, which resumes them."


def call(sent, name="chat m", **more):
    return {"id": name, "name": name, "kind": "model", "started_at": 0, "duration_s": 0, "input": sent} | more


def score(*calls, quote=QUOTE, documents=None, question="How big?", usage=()):
    metadata = {"quote": quote, "source": "plans.md"}
    return scorers.evidence(documents)(question, metadata, TaskTrace(calls, usage))


def prompted(text, **options):
    return score(call([{"role": "user", "content": text}]), **options).value


@pytest.mark.parametrize(
    "text",
    [
        f"Context: {QUOTE} Question: How big?",
        "THE PRO PLAN'S UPLOADS\n   may be up to 50\u00a0MB - for each ﬁle",
        "The **Pro plan**'s [uploads](https://x.test/a_(b)) may be up to `50 MB` -- for each file.",
        "<p>The <b>Pro plan&rsquo;s</b> uploads may be up to 50&nbsp;MB &ndash; for each file.</p>",
        "The Pro plan's up-\nloads may be up to 50 MB - for each file.",
        json.dumps({"text": QUOTE.replace(" may", "\nmay")}),
        repr([QUOTE.replace(" MB", "\xa0MB").replace(" may", "\nmay")]),
        "[1] plans.md\nThe Pro plan's uploads may\n\n[2] plans.md\nbe up to 50 MB - for each file.",
        "Source 1: to 50 MB - for each file. More.\nSource 2: So. The Pro plan's uploads may be up to 50",
        "12: The Pro plan's\n13: uploads may be up to\n14: 50 MB - for each file.",
        "  12\tThe Pro plan's uploads may\n  13\tbe up to\n  14\t50 MB - for each file.",
        "l.rst:58::class:`The Pro` plan's `uploads <https://x.test>`_\nl.rst:59:``may`` be up to\nl.rst:60::func:`50 MB` - for each file.",
        "a/l.md:12:The Pro plan's uploads\na/l.md-13-may be up to\na/l.md-14-50 MB - for each file.",
        "The Pro plan's uploads may be up to uploads may be up to 50 MB - for each file.",
    ],
)
def test_a_quote_arrives_however_it_is_spelled_or_cut(text):
    assert prompted(text) == 1


@pytest.mark.parametrize(
    "text",
    [
        "The Pro plan's uploads may be up to",
        "The Pro plan's uploads may be up to 500 MB - for each file.",
        "The Pro plan's uploads may not be up to 50 MB - for each file.",
        "The Pro plan's uploads may be paused.\n\nThe Free plan's uploads may be up to 50 MB - for each file.",
        " ".join(sorted(QUOTE.split())),
    ],
)
def test_a_text_that_only_resembles_the_quote_is_no_evidence(text):
    assert prompted(text) == 0


@pytest.mark.parametrize(
    ("quote", "other"),
    [
        ("Store it at -20 degrees.", "Store it at 20 degrees."),
        ("It needs Python >= 3.9 to run.", "It needs Python < 3.9 to run."),
        ("It needs more, > 3 GB, to run.", "It needs more, < 3 GB, to run."),
        ("It costs $20 a month.", "It costs €20 a month."),
        ("It is written in C++", "It is written in C#"),
        ("It returns a List<String>", "It returns a List<Integer>"),
        ("Use an `<h1>` for the title.", "Use an `<h2>` for the title."),
        ("| Export | ✅ |", "| Export | ❌ |"),
        ("See [the status](https://a.test)", "See [the status](https://b.test)"),
        ("Delivery takes 1-2 days.", "Delivery takes 12 days."),
    ],
)
def test_a_text_that_differs_by_a_sign_is_neither_evidence_nor_the_quote(quote, other):
    for wanted, text in ((quote, other), (other, quote)):
        assert (prompted(f"Context:\n{text}\nQuestion:", quote=wanted), is_quoted_from(text, wanted)) == (
            0,
            False,
        )
        assert (prompted(f"Context:\n{text}\nQuestion:", quote=text), is_quoted_from(text, text)) == (1, True)


def test_a_label_and_a_value_from_other_rows_are_no_evidence(tmp_path):
    (tmp_path / "plans.md").write_text(f"{BEFORE}\nPro: 50 MB for each upload\n{AFTER}")
    others = "Pro: 5 users\nFree: 50 MB for each upload"
    assert prompted(others, quote="Pro: 50 MB for each upload", documents=tmp_path) == 0
    assert prompted("| Pro | 5 users |\n| Free | 50 MB |", quote="| Pro | 50 MB |") == 0


def test_a_piece_is_known_by_its_neighbours_in_the_document(tmp_path):
    first, second = (
        "Staff get leave each year. Every employee has 28 days of",
        "paid holiday a year. Ask your manager first.",
    )
    (tmp_path / "plans.md").write_text(f"{first} {second}")
    options = {"quote": "Every employee has 28 days of paid holiday a year.", "documents": tmp_path}
    assert prompted(f"{first} The office is closed on public holidays. {second}", **options) == 1
    assert prompted(f"{first}\n\nContractors get no\npaid holiday a year or otherwise.", **options) == 0


def test_a_link_that_is_the_answer_must_arrive():
    metadata, trace = (
        {"quote": "Report it at [the tracker](https://a.test) now."},
        TaskTrace([call("Report it at the tracker now.")]),
    )
    assert [
        scorers.evidence()("Where?", metadata, trace, answer).value for answer in ("tracker", "a.test")
    ] == [1, 0]


def test_a_document_that_is_sent_as_text_is_seen():
    block = {
        "type": "document",
        "source": {"type": "text", "media_type": "text/plain", "data": "Other words"},
    }
    assert score(call([{"content": [block]}])).value == 0


@pytest.mark.parametrize(
    ("old", "new"),
    [("__init__.py", "init.py"), ("a.index", "a.index_page"), ("-v", "--v"), ("-v", "-V"), (":", ";")],
)
def test_a_name_in_code_that_is_the_answer_must_be_there_exactly(tmp_path, old, new):
    case = Case("Which?", old, {"quote": f"For this use `{old}`", "source": "a.md"})
    for name, is_stale in ((old, False), (new, True)):
        (tmp_path / "a.md").write_text(f"For this use `{name}` here.")
        assert bool(scorers.evidence(tmp_path).why_stale(case)) == is_stale


def test_a_number_at_the_end_is_not_found_in_a_longer_one():
    assert [prompted(f"The limit is {n}. 3 more", quote="The limit is 5") for n in (5, 50, 5.5)] == [1, 0, 0]


def test_any_two_chunks_in_any_order_hold_the_quote_and_one_alone_does_not(tmp_path):
    document, chance = BEFORE + QUOTE + AFTER, random.Random(0)
    (tmp_path / "plans.md").write_text(document)
    for _ in range(150):
        cut, overlap = len(BEFORE) + chance.randrange(14, len(QUOTE) - 8), chance.choice([0, 10])
        chunks = [document[:cut], document[cut - overlap :]]
        chance.shuffle(chunks)
        between = chance.choice(["\n\n", "\n---\nfile: plans.md\n", " ", '", "'])
        assert prompted(between.join(chunks), documents=tmp_path) == 1, (chunks, between)
        assert prompted(chunks[0], documents=tmp_path) == 0, chunks


def test_neither_an_embedding_nor_the_question_is_evidence():
    assert score(call([QUOTE], "embeddings e"), call("No context")).value == 0
    question = f"Is this so? {QUOTE}"
    assert prompted(question, question=question) == 0
    assert prompted(f"Q: uploads\n{QUOTE}", question="uploads") == 1


def test_every_quote_of_a_case_is_needed_and_a_case_with_none_is_skipped():
    assert [prompted(QUOTE, quote=quote) for quote in ([QUOTE, AFTER], [QUOTE], "", None)] == [
        0,
        1,
        None,
        None,
    ]
    with pytest.raises(DataError, match="no words"):
        prompted(QUOTE, quote="...")


def test_the_reason_says_when_only_an_earlier_call_had_it():
    assert "not in the last of 2 calls" in score(call(QUOTE), call("None of it")).reason


SEARCHED = {"content": "", "tool_calls": [{"name": "file_search", "result": None}]}


@pytest.mark.parametrize(
    ("calls", "usage", "words"),
    [
        ([], [], "No call to a model was seen"),
        ([call([QUOTE], "embeddings e")], [], "No call to a model was seen"),
        ([call("x")], [unseen_usage("a program")], "unseen"),
        ([call("x… [cut: 200,000 characters in all]")], [], "too long"),
        ([call([{"content": [{"type": "input_file", "file_id": "f"}]}])], [], "a file"),
        ([call("x", output=SEARCHED)], [], "the provider ran a tool"),
    ],
)
def test_what_was_not_seen_is_an_error_and_never_0(calls, usage, words):
    with pytest.raises(ScorerError, match=words):
        score(*calls, usage=usage)


@pytest.mark.parametrize(
    ("document", "quote", "is_there"),
    [
        ("> It takes\n> **two** “days”.", 'It takes two "days"', True),
        ("See [the guide](a.md) first.", "See the guide first.", True),
        ("Use {func}`echo` to print.", "Use echo to print.", True),
        ("Send Bearer <token> along.", "Send Bearer <token> along.", True),
        ("退货期限为三十天。", "期限为三十天", True),
        ("See [the guide](new.md) first.", "See [the guide](old.md) first.", False),
        ("<!-- It takes two days. -->", "It takes two days.", False),
        ("~~It takes two days.~~", "It takes two days.", False),
        ("<summary>More</summary>It takes two days.", "It takes two days.", True),
        ("It takes 30.5 days", "It takes 30", False),
        ("It takes 1 5 days", "It takes 1.5 days", False),
        ("Keep it at -5 degrees", "Keep it at 5 degrees", False),
        ("It costs €5 a month", "It costs $5 a month", False),
        ("Use it if n >= 3", "Use it if n <= 3", False),
        ("It is unsupported on Windows", "supported on Windows", False),
    ],
)
def test_a_quote_is_still_there_unless_its_meaning_changed(document, quote, is_there):
    assert is_quoted_from(document, quote) == is_there
