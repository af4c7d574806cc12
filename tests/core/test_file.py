import copy
import os
import pickle
import shutil
from pathlib import Path

import pydantic
import pytest
from PIL import Image

from mcp_evals import EvalsError
from mcp_evals.core.context import RUN, RunContext
from mcp_evals.core.file import FILE_BYTES, File
from mcp_evals.project.settings import Settings
from mcp_evals.support.storable import canonical


@pytest.fixture
def red(tmp_path):
    Image.new("RGB", (4, 4), "red").save(tmp_path / "red.png")
    return File(tmp_path / "red.png")


def test_a_file_works_wherever_a_path_does(red, tmp_path):
    assert Image.open(red).size == (4, 4)
    assert f"{red}" == os.fspath(red) == str(tmp_path / "red.png")
    assert pydantic.TypeAdapter(Path).validate_python(red) == tmp_path / "red.png" == red
    derived = [red.parent, red.with_suffix(".txt"), red.resolve(), red.parents[1], red.relative_to(tmp_path)]
    assert {type(path) for path in derived} == {type(tmp_path)}
    for same in (pickle.loads(pickle.dumps(red)), copy.deepcopy(red)):
        assert (type(same), str(same)) == (File, str(red))


def test_a_file_is_known_by_its_content(red, tmp_path):
    renamed = File(shutil.copy(red, tmp_path / "other.jpg"))
    assert (renamed, canonical([renamed]), renamed.media_type) == (red, canonical([red]), "image/png")
    renamed.write_text("no image")
    assert renamed != red
    assert canonical(renamed) != canonical(red)
    assert renamed.media_type == "application/octet-stream"


def test_on_a_cluster_a_file_is_found_in_the_copy_of_the_project(red, tmp_path):
    (tmp_path / "copy").mkdir()
    shutil.copy(red, tmp_path / "copy")
    token = RUN.set(RunContext(Settings(root=tmp_path)))
    packed = pickle.dumps(red)
    RUN.set(RunContext(Settings(root=tmp_path / "copy"), remote=True))
    received = pickle.loads(packed)
    RUN.reset(token)
    assert str(received) == str(tmp_path / "copy/red.png")


def test_what_is_no_usable_file_is_refused(tmp_path):
    with (tmp_path / "large").open("wb") as large:
        large.truncate(FILE_BYTES + 1)
    for path, message in [
        (tmp_path / "absent.png", "There is no file"),
        (tmp_path, "from_folder"),
        (tmp_path / "large", "limit for a File is 64 MB"),
        (b"\x89PNG", "takes a path"),
    ]:
        with pytest.raises(EvalsError, match=message):
            File(path)
