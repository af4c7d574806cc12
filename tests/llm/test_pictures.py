"""A judge is shown the picture that a person would see, or the case is an error."""

import base64
import io
import re

import pytest
from PIL import Image

import mcp_evals
from mcp_evals import Case, Eval, llm, scorers, tasks
from mcp_evals.scorers.questions import Question


def encoded(image, file_format="png", **options):
    image.save(buffer := io.BytesIO(), file_format, **options)
    return buffer.getvalue()


def pictures_in(content):
    parts = [part for part in content if isinstance(part, dict) and part["type"] == "image_url"]
    return [Image.open(io.BytesIO(base64.b64decode(p["image_url"]["url"].split(",")[1]))) for p in parts]


def shown(output):
    return pictures_in(Question("Is it red?", [], {"input": "Draw", "output": output}).content)


RED = Image.new("RGB", (4, 2), "red")
RED_URL = "data:image/png;base64," + base64.b64encode(encoded(RED)).decode()


@pytest.mark.parametrize("file_format", ["jpeg", "png", "webp"])
def test_an_image_is_turned_upright(file_format):
    exif = Image.Exif()
    exif[0x0112] = 6
    content = encoded(RED, file_format, exif=exif)
    for output in (content, Image.open(io.BytesIO(content))):
        (picture,) = shown(output)
        assert (picture.size, picture.getexif().get(0x0112)) == ((2, 4), None)


@pytest.mark.parametrize("mode", ["I;16", "I;16B", "I", "file"])
def test_16_bits_keep_their_shade(mode):
    grey = Image.new("I;16" if mode == "file" else mode, (2, 2), 0x4040)
    (picture,) = shown(encoded(grey) if mode == "file" else grey)
    assert (picture.mode, picture.getpixel((0, 0))) == ("L", 0x40)


@pytest.mark.parametrize(
    "output",
    [
        Image.new("F", (2, 2), 0.5),
        Image.new("I;16", (2, 2), 1000),
        f"Tool draw() returned: {RED_URL[:80]}… [900 more characters]",
        f"It is {encoded(RED)}",
        f"It is {RED}",
    ],
    ids=["floats", "few bits", "cut", "bytes as text", "a repr"],
)
def test_what_cannot_be_shown_is_an_error(output):
    with pytest.raises(llm.UnsendableFileError):
        shown(output)


def test_an_image_in_markdown_is_a_picture_and_one_in_html_is_code():
    assert len(shown(f"Here: ![a square]({RED_URL})")) == 1
    assert shown(f'<img src="{RED_URL}">') == []


@pytest.mark.usefixtures("project")
@pytest.mark.parametrize("picture", [RED, encoded(RED), RED_URL], ids=["PIL", "bytes", "address"])
@pytest.mark.parametrize("place", ["user", "agent", "trace"])
def test_a_picture_in_a_conversation_or_a_trace_is_never_judged_as_text(scripted, place, picture):
    draw = mcp_evals.wrap(lambda: picture, name="draw")
    task, given = {
        "user": (tasks.conversation(lambda _: "A square."), [["What is it?", picture]]),
        "agent": (tasks.conversation(lambda _: picture), ["Draw"]),
        "trace": (lambda _: draw() and "Done.", "Draw"),
    }[place]
    scripted.say('{"score": 1}')
    judge = scorers.judge("Red? {{trace}}" if place == "trace" else "Red?", **scripted.endpoint())
    run = mcp_evals.run(Eval("e", data=[Case(given)], task=task, scorers=judge))
    if run.cases.errored and place != "user":
        assert re.search("cannot be shown|cannot read a bytes", mcp_evals.results(run).cases[0].cause)
    else:
        assert pictures_in(scripted.requests[0]["messages"][1]["content"])[0].tobytes() == RED.tobytes()
