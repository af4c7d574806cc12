"""Imports an eval file, and says why when it cannot."""

import importlib
import importlib.util
import sys
from pathlib import Path

from mcp_evals.core.eval import Eval, collecting
from mcp_evals.project.discover import is_eval_name
from mcp_evals.project.root import relative
from mcp_evals.support.errors import EvalsError, UsageError
from mcp_evals.support.redaction import redact
from mcp_evals.worker import faults
from mcp_evals.worker.loading.search_path import set_search_path
from mcp_evals.worker.protocol import Failed


def load_evals(file: Path, root: Path) -> dict[str, Eval]:
    package, top = _package_of(file, root)
    set_search_path(file, root, top)
    sys.argv[:] = [str(file)]
    importlib.invalidate_caches()
    name = ".".join([*package, file.stem.replace(".", "_")])
    with collecting() as found:
        if package:
            importlib.import_module(".".join(package))
        if getattr(sys.modules.get(name), "__file__", None) != str(file):
            _execute(name if name not in sys.modules else f"{name}_", file)
    evals: dict[str, Eval] = {}
    for made in found:
        # Another eval file that this one imports, for its scorers say, keeps its own evals.
        if made.module_file != str(file) and is_eval_name(Path(made.module_file).name):
            continue
        if earlier := evals.get(made.name):
            raise UsageError(
                f"Two evals are named {made.name!r}, at lines {earlier.source[1]} and {made.source[1]}. "
                "Rename one."
            )
        evals[made.name] = made
    return evals


def _package_of(file: Path, root: Path) -> tuple[list[str], Path]:
    parts: list[str] = []
    folder = file.parent
    while (
        (folder / "__init__.py").exists()
        and folder.name.isidentifier()
        and folder not in (root, root / "src")
    ):
        parts.insert(0, folder.name)
        folder = folder.parent
    return parts, folder


def _execute(name: str, file: Path) -> None:
    spec = importlib.util.spec_from_file_location(name, file)
    if spec is None or spec.loader is None:
        raise UsageError(f"{file.name} is not a Python file. Name an eval file, such as triage_eval.py.")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)


def failure(error: BaseException, root: Path, file: str, line: int | None = None) -> Failed:
    """Where and why user code failed outside a trial, with the remedy."""
    message = faults.headline(error)
    file, line = faults.place(faults.frames_of(error), root) or (file, line)
    if isinstance(error, SyntaxError) and error.filename and not error.filename.startswith("<"):
        file, line = relative(root, error.filename), error.lineno
        message = f"{type(error).__name__}: {error.msg}. Mend that line."
    elif isinstance(error, SystemExit):
        message += '. Put script code under `if __name__ == "__main__":`.'
    elif isinstance(error, NameError):
        message += ". Import or define it first."
    elif isinstance(error, FileNotFoundError):
        message += (
            ". open() reads from the project root; Dataset.from_file reads from the eval file's folder."
        )
    says_all = isinstance(error, EvalsError | SyntaxError)
    return Failed(
        file=file,
        line=line,
        message=redact(message),
        traceback=None if says_all else redact(faults.user_traceback(error, root)),
        kind=type(error).__name__,
    )
