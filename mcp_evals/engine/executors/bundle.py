"""The project's files as they are at this moment, packed for a cluster."""

import io
import zipfile
from collections.abc import Iterable

from mcp_evals.project.discover import project_files
from mcp_evals.project.git import ignored_files
from mcp_evals.project.root import relative
from mcp_evals.project.settings import Settings
from mcp_evals.support.errors import UsageError

_FILE_BYTES, _BUNDLE_BYTES = 5 << 20, 256 << 20


def pack_project(settings: Settings, read_on_loading: Iterable[str]) -> bytes:
    """Hidden files, such as .env, stay here.

    So does what git ignores, unless the eval read it as it loaded.
    """
    root, read = settings.root, {settings.root / name for name in read_on_loading}
    own = (str(settings.store_path), str(settings.cache_path))
    files = [file for file in project_files(root) if file.is_file() and not str(file).startswith(own)]
    ignored = ignored_files(root, files) - read
    shipped = [
        file
        for file in files
        if file not in ignored and (file.suffix == ".py" or file.stat().st_size <= _FILE_BYTES)
    ]
    if sum(file.stat().st_size for file in shipped) > _BUNDLE_BYTES:
        raise UsageError(
            f"The project's files exceed {_BUNDLE_BYTES >> 20} MB, too much to ship. "
            "Have git ignore those that evals do not need."
        )
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for file in shipped:
            archive.writestr(relative(root, file), file.read_bytes())
    return buffer.getvalue()
