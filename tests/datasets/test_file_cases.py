"""Folders and columns of files as cases, and the copies that history keeps."""

import io

import pytest
from PIL import Image

from mcp_evals import ABSENT, Dataset, EvalsError
from mcp_evals.core import context
from mcp_evals.core.file import File
from mcp_evals.core.file_store import FileStore, to_stored_with_files, with_files_restored
from mcp_evals.operations.history import images
from mcp_evals.project.settings import Settings


@pytest.fixture
def scans(tmp_path):
    for name, colour in {"cat/a.png": "red", "dog/b.png": "blue", "c.png": "green"}.items():
        (tmp_path / "scans" / name).parent.mkdir(parents=True, exist_ok=True)
        Image.new("RGB", (4, 4), colour).save(tmp_path / "scans" / name)
    for litter in (".DS_Store", "cat/Thumbs.db"):
        (tmp_path / "scans" / litter).write_text("")
    return tmp_path / "scans"


@pytest.fixture
def run(tmp_path):
    token = context.RUN.set(context.RunContext(Settings(root=tmp_path)))
    yield context.RUN.get()
    context.RUN.reset(token)


def test_a_folder_gives_a_case_for_each_file(scans):
    cases = list(Dataset.from_folder(scans, expected="folder"))
    assert [(case.input.name, case.expected) for case in cases] == [
        ("c.png", ABSENT),
        ("a.png", "cat"),
        ("b.png", "dog"),
    ]
    assert (type(cases[1].input), cases[1].metadata) == (File, {"file": "cat/a.png", "folder": "cat"})
    (only,) = Dataset.from_folder(scans, glob="*.png", expected=lambda file: file.stem)
    assert only.expected == "c"


def test_answers_are_read_from_the_files_beside(scans):
    (scans / "c.json").write_text('{"total": 3}')
    (scans / "cat/a.png.json").write_text("[]")
    assert [case.expected for case in Dataset.from_folder(scans, expected=".json")] == [
        {"total": 3},
        [],
        ABSENT,
    ]


def test_only_the_named_columns_become_files_and_they_survive_to_jsonl(scans):
    (scans / "a.csv").write_text("Image,note,expected\ncat\\a.png,c.png,1\nTotal,,1")
    data = Dataset.from_file(scans / "a.csv", input=["image", "note"], files=["image"])
    assert [case.input for case in data] == [{"image": File(scans / "cat/a.png"), "note": "c.png"}]
    data.to_jsonl(scans.parent / "a.jsonl")
    assert list(Dataset.from_file(scans.parent / "a.jsonl", files=["input.image"])) == list(data)


@pytest.mark.parametrize(
    ("read", "message"),
    [
        (lambda scans: Dataset.from_folder(scans, glob="*.jpg"), 'matches "\\*.jpg". It holds .*c.png'),
        (lambda scans: Dataset.from_folder(scans / "c.png"), "use Dataset.from_file"),
        (lambda scans: Dataset.from_file(scans), "use Dataset.from_folder"),
        (lambda scans: Dataset.from_folder(scans, expected="name"), 'expected= is "folder"'),
        (
            lambda scans: Dataset.from_file(scans / "a.csv", files=["input"]),
            'a.csv:3 names "d.png", which is no',
        ),
        (lambda scans: Dataset.from_file(scans / "a.csv", files=["inptu"]), "Did you mean input"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy(scans, read, message):
    (scans / "a.csv").write_text("input\nc.png\nd.png")
    with pytest.raises(EvalsError, match=message):
        read(scans)


def test_each_content_is_kept_once_and_comes_back_as_what_it_was(scans, run):
    file, drawn = File(scans / "c.png"), Image.new("CMYK", (3, 2), (1, 2, 3, 4))
    stored = to_stored_with_files({"file": file, "same": [file.read_bytes()], "drawn": drawn})
    store, content = FileStore(run.settings.store_path), file.read_bytes()
    assert len(list(store.folder.iterdir())) == 2
    file.unlink()
    back = with_files_restored(stored, store)
    assert (back["file"].name, back["file"].read_bytes()) == ("c.png", content)
    assert (back["same"], back["drawn"].mode, back["drawn"].tobytes()) == ([content], "CMYK", drawn.tobytes())
    store.path_of(file.sha256).unlink()
    with pytest.raises(EvalsError, match=r"no copy of the file c\.png"):
        with_files_restored(stored, store)


def test_a_picture_is_scaled_down_and_holds_only_pixels(tmp_path, run):
    Image.new("RGB", (3000, 1500), "red").save(tmp_path / "large.png")
    with (tmp_path / "large.png").open("ab") as file:
        file.write(b"<script>")
    (tmp_path / "drawing.svg").write_text("<svg><script/></svg>")
    stored = to_stored_with_files([File(tmp_path / "large.png"), File(tmp_path / "drawing.svg")])
    large, drawing = (images.CaseFile("input", reference) for reference in stored)
    assert (large.caption, large.is_image, drawing.is_image) == ("input: large.png", True, False)
    picture = images.picture(run.settings, large.reference["$file"], 768)
    shown = Image.open(io.BytesIO(picture.content))
    assert (shown.size, shown.getpixel((9, 9))) == ((768, 384), (255, 0, 0))
    assert b"script" not in picture.content
    assert images.picture(run.settings, drawing.reference["$file"], 768) is None
    assert images.picture(run.settings, "../../large.png", 768) is None
