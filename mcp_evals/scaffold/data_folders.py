"""Looks into a folder to see which files are cases, and where their right answers are."""

from collections import Counter
from itertools import islice
from pathlib import Path

from mcp_evals.datasets.file_cases import Folder
from mcp_evals.scaffold.data_files import DATA_SUFFIXES, SAMPLED_ROWS, Data, Wanted, read_data_file
from mcp_evals.support.errors import EvalsError, UsageError
from mcp_evals.support.text import listing

_ANSWER_SUFFIXES = (".json", ".txt")
# The names of subfolders that are no labels.
_SPLITS = frozenset(["train", "test", "val", "valid", "validation", "dev", "images", "files"])


def read_data_folder(root: Path, path: Path, wanted: Wanted) -> Data:
    """The right answers are in a table that names the files, in a file beside each, or its subfolder."""
    files = Folder(path).paths()
    if table := _table_of_files(root, path, files, wanted):
        return table
    if len(wanted.inputs) > 1:
        raise UsageError(
            f"A folder gives each case one file, but the function takes {listing(wanted.inputs)}. "
            "Give a table with a column for each, in which one column holds the files' paths."
        )
    expected = _answer_suffix(files)
    files = [file for file in files if file.suffix != expected]
    suffixes = Counter(file.suffix for file in files if file.stem.lower() not in ("readme", "license"))
    glob = "**/*" if any(file.parent != path for file in files) else "*"
    if len(suffixes) == 1:
        glob += next(iter(suffixes))
    files = Folder(path, glob, expected).paths()
    subfolders = {file.parent.name for file in files if file.parent != path}
    if wanted.needs_expected and expected is None and len(subfolders) > 1 and not subfolders <= _SPLITS:
        expected = "folder"
    rows = [
        {"file": case.input} | ({expected: case.expected} if expected and case.has_expected else {})
        for case in islice(Folder(path, glob, expected).cases(), SAMPLED_ROWS)
    ]
    return Data(path, {"": "file"}, expected, rows, size=len(files), files=["file"], glob=glob)


def _table_of_files(root: Path, path: Path, files: list[Path], wanted: Wanted) -> Data | None:
    tables = [file for file in files if file.parent == path and file.suffix.lower() in DATA_SUFFIXES]
    if len(tables) > 3:
        return None
    for table in tables:
        try:
            data = read_data_file(root, table, wanted)
        except EvalsError:
            continue
        if data.files or len(files) == 1:
            return data
    return None


def _answer_suffix(files: list[Path]) -> str | None:
    """The suffix of the files that stand beside most of the others under the same name."""
    present = set(files)
    for suffix in _ANSWER_SUFFIXES:
        others = [file for file in files if file.suffix != suffix]
        answered = [file for file in others if {file.with_suffix(suffix), Path(f"{file}{suffix}")} & present]
        if answered and 2 * len(answered) >= len(others):
            return suffix
    return None
