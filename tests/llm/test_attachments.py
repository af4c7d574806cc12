"""Images and PDFs reach the model as such, however they are given."""

import base64
import io
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import mcp_evals
from mcp_evals import Case, Eval, llm
from mcp_evals.core.file import File
from mcp_evals.llm.attachments import PromptFiles
from tests.support.scripted import Raw

pytestmark = [pytest.mark.usefixtures("project"), pytest.mark.xdist_group("litellm")]


def png(colour):
    Image.new("RGB", (2, 2), colour).save(buffer := io.BytesIO(), "png")
    return buffer.getvalue()


def written(name, content):
    Path(name).write_bytes(content)
    return Path(name).absolute()


RED, PDF = png("red"), b"%PDF-1.4 a page"
RED_64, PDF_64 = base64.b64encode(RED).decode(), base64.b64encode(PDF).decode()
RED_URL = f"data:image/png;base64,{RED_64}"
RED_PART = {"type": "image_url", "image_url": {"url": RED_URL}}
WAYS = {
    "bytes": lambda: RED,
    "File": lambda: File(written("a.jpg", RED)),
    "path": lambda: written("a.png", RED),
    "PIL": lambda: Image.new("RGB", (2, 2), "red"),
    "OpenAI": lambda: RED_PART,
    "a path in a part": lambda: {"type": "image_url", "image_url": {"url": written("a.png", RED)}},
    "Responses": lambda: {"type": "input_image", "image_url": RED_URL},
    "Anthropic": lambda: {
        "type": "image",
        "source": {"type": "base64", "media_type": "image/png", "data": RED_64},
    },
    "Gemini": lambda: {"inline_data": {"mime_type": "image/png", "data": RED}},
    "MCP": lambda: {"type": "image", "data": RED_64, "mimeType": "image/png"},
}


@pytest.mark.parametrize("way", WAYS)
def test_every_way_to_give_an_image(scripted, way):
    @dataclass
    class Drawing:
        pages: list

    llm.complete(["Describe", WAYS[way]()], **scripted.endpoint())
    llm.complete([{"role": "user", "content": WAYS[way]()}], **scripted.endpoint())
    sent = [body["messages"][0]["content"] for body in scripted.requests]
    assert sent == [[{"type": "text", "text": "Describe"}, RED_PART], [RED_PART]]
    files = PromptFiles()
    before, image, after = files.content(f"<output>{files.text_of(Drawing([WAYS[way]()]))}</output>")
    assert (before["text"], image, after["text"]) == ('<output>{"pages": ["', RED_PART, '"]}</output>')


def test_each_providers_own_format(scripted):
    for provider in ("openai", "anthropic"):
        llm.complete([RED, PDF, "Compare."], **scripted.endpoint(provider))
    scripted.say(
        Raw(
            {
                "usageMetadata": {"promptTokenCount": 1},
                "candidates": [
                    {"finishReason": "STOP", "content": {"role": "model", "parts": [{"text": "ok"}]}}
                ],
            }
        )
    )
    llm.complete([RED, PDF, "Compare."], model="gemini/gemini-2.5-flash", api_base=scripted.url, api_key="x")
    openai, anthropic, gemini = scripted.requests
    assert openai["messages"][0]["content"][1]["file"]["file_data"] == f"data:application/pdf;base64,{PDF_64}"
    blocks = anthropic["messages"][0]["content"][:2]
    assert [(block["type"], block["source"]["data"]) for block in blocks] == [
        ("image", RED_64),
        ("document", PDF_64),
    ]
    parts = gemini["contents"][0]["parts"][:2]
    assert [(part.get("inline_data") or part["inlineData"])["data"] for part in parts] == [RED_64, PDF_64]


@pytest.mark.parametrize(
    "given",
    [
        lambda: b"PK\x03\x04",
        lambda: b"II*\0 a TIFF",
        lambda: written("notes.png", b"no image"),
        lambda: Path("missing.png"),
        lambda: np.zeros((2, 2, 3), "uint8"),
        lambda: np.zeros((3, 8, 8)),
        lambda: {"type": "image_url", "image_url": {"url": str(written("a.png", RED))}},
        lambda: {"type": "image_url", "image_url": {"url": "data:image/png;base64,AAAA"}},
    ],
)
def test_what_cannot_be_sent_is_an_error(scripted, given):
    with pytest.raises(llm.UnsendableFileError):
        llm.complete(["Describe", given()], **scripted.endpoint())
    with pytest.raises(llm.UnsendableFileError):
        PromptFiles().text_of({"deep": [given()]})
    assert not scripted.requests


@pytest.mark.parametrize(
    "part",
    [
        {"type": "input_image", "file_id": "f1"},
        {"type": "image", "source": {"type": "file", "file_id": "f1"}},
        {"file_data": {"file_uri": "files/f1"}},
    ],
)
def test_a_judge_is_not_given_the_name_of_an_upload(part):
    with pytest.raises(llm.UnsendableFileError, match="Give the file itself"):
        PromptFiles().text_of([part])


@pytest.mark.parametrize("image", [RED, {"type": "image_url", "image_url": "http://127.0.0.1:1/a.png"}])
def test_a_model_without_vision_and_embeddings_take_no_file(scripted, image):
    with pytest.raises(llm.UnsendableFileError, match="only text"):
        llm.complete([image], model="deepseek/deepseek-reasoner", api_base=scripted.url, api_key="x")
    with pytest.raises(mcp_evals.EvalsError, match="takes a text"):
        llm.embed([RED], model="openai/embedder", api_base=scripted.url)
    assert not scripted.requests


def test_text_that_names_a_file_stays_text(scripted):
    name = str(written("a.png", RED))
    llm.complete([name], **scripted.endpoint())
    assert scripted.requests[0]["messages"][0]["content"] == [{"type": "text", "text": name}]
    files = PromptFiles()
    assert files.content(files.text_of({"type": "file", "path": name})) == json.dumps(
        {"type": "file", "path": name}
    )


def test_the_cache_and_spans_know_a_file_by_its_content(scripted, project):
    def run(image):
        return mcp_evals.run(
            Eval(
                "e",
                data=[Case(1)],
                scorers=[lambda: 1],
                task=lambda _: llm.complete([image], **scripted.endpoint()),
            )
        )

    made = [
        run(written("a.png", RED)),
        run(written("b.png", RED)),
        run(RED_PART),
        run(written("a.png", png("blue"))),
    ]
    assert [one.cached_calls for one in made] == [0, 1, 1, 0]
    span = mcp_evals.results(made[0]).cases[0].trials[0].spans[0]
    assert File("b.png").sha256 in json.dumps(span)
    assert not any(
        RED_64.encode() in path.read_bytes()
        for path in (project.root / ".mcp-evals").glob("*.db*")
        if path.is_file()
    )
