"""Where in a project an eval belongs, and what must be set up before the application is imported."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from mcp_evals.project.discover import is_eval_name, project_files
from mcp_evals.project.root import package_folder
from mcp_evals.scaffold.modules import Module

_MOST_FILES = 3000
_IMPORTS_BY_SEARCH = re.compile(
    r"iter_modules|walk_packages|import_module|__import__|spec_from_file_location|SourceFileLoader|"
    r"load_extension|autodiscover|import_string|runpy|__all__ *=.*(?:glob|listdir| for )"
)
# Streamlit, Dash and Airflow run every file in these.
_LOADED_WHOLE = {"pages", "dags", "plugins"}


def application_sources(root: Path, suffixes: tuple[str, ...] = (".py",)) -> Iterator[tuple[Path, str]]:
    """The project's source files with their text, apart from tests and evals."""
    for file in islice((file for file in project_files(root) if file.suffix in suffixes), _MOST_FILES):
        is_test = (
            re.search(r"^test_|\.(?:test|spec|min|d)\.", file.name) or "tests" in file.relative_to(root).parts
        )
        if not is_test and not is_eval_name(file.name):
            with suppress(OSError):
                yield file, file.read_text(encoding="utf-8", errors="replace")


def eval_folder(root: Path, file: Path) -> Path:
    """Beside the file, unless the application might import an eval there, or the eval could not import it."""
    start = Module.read(root, file).import_root
    top = next(
        one for one in file.parents if one in (root, root / "src") or not (one / "__init__.py").exists()
    )
    package = package_folder(file, root)
    is_importable = start == top or (
        top == file.parent and start in (root, root / "src", package, package / "src")
    )
    is_loaded = (
        _LOADED_WHOLE.intersection(file.relative_to(root).parts)
        or django_settings(root, file)
        or any(_IMPORTS_BY_SEARCH.search(text) for _, text in application_sources(root))
    )
    if is_importable and not is_loaded:
        return file.parent
    return _project_folder(root, start) / "evals"


def _project_folder(root: Path, import_root: Path) -> Path:
    return import_root.parent if import_root.name == "src" and import_root != root else import_root


def can_import(root: Path, eval_file: Path, file: Path) -> bool:
    """Whether an eval in that place has the file on its search path, with nothing installed."""
    start = Module.read(root, file).import_root
    project = _project_folder(root, start)
    return project in (root, package_folder(eval_file, root)) or any(
        folder in (start, project / "evals") for folder in eval_file.parents
    )


def django_settings(root: Path, file: Path) -> str | None:
    """The settings module that the nearest manage.py above the file names."""
    for script in (folder / "manage.py" for folder in file.parents if folder.is_relative_to(root)):
        text = script.read_text(encoding="utf-8", errors="replace") if script.is_file() else ""
        if found := re.search(r"""DJANGO_SETTINGS_MODULE["'][^"']*["']([\w.]+)""", text):
            return found[1]
    return None
