"""`python -P python_server.py FILE NAME` serves that MCP server object on stdio."""

import importlib
import inspect
import sys
from pathlib import Path
from typing import Any


def _imported(file: Path) -> Any:
    """As a part of its package, if it is in one, and never as __main__, which may serve HTTP."""
    top = next(folder for folder in file.parents if not (folder / "__init__.py").exists())
    sys.path[:0] = [str(top), str(Path.cwd()), str(Path.cwd() / "src")]
    # A file that is usually run as a script imports its neighbours by their bare names.
    sys.path.append(str(file.parent))
    name = ".".join(file.relative_to(top).with_suffix("").parts).removesuffix(".__init__")
    return importlib.import_module(name)


async def _serve_low_level(server: Any) -> None:
    async with importlib.import_module("mcp.server.stdio").stdio_server() as (reading, writing):
        await server.run(reading, writing, server.create_initialization_options())


def main(file: str, name: str) -> None:
    server = getattr(_imported(Path(file).absolute()), name)
    if hasattr(server, "create_initialization_options"):
        importlib.import_module("anyio").run(_serve_low_level, server)
    elif "show_banner" in inspect.signature(server.run).parameters:
        # With its banner, fastmcp also asks PyPI for a newer version.
        server.run(transport="stdio", show_banner=False)
    else:
        server.run(transport="stdio")


if __name__ == "__main__":
    path, name = sys.argv[1:]
    sys.argv = [path]
    main(path, name)
