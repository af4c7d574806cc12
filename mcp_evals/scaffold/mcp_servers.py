"""Recognises an MCP server by its source, and writes the task that evaluates it."""

import ast
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mcp_evals.project.root import relative
from mcp_evals.scaffold.data_files import spelled_in
from mcp_evals.scaffold.modules import Module
from mcp_evals.scaffold.returned import Definition
from mcp_evals.scaffold.source import bracketed, literal
from mcp_evals.support.errors import UsageError
from mcp_evals.versions.named_files import named_files
from mcp_evals.versions.snapshot import SOURCE_SUFFIXES

_IMPORTS_SERVER = re.compile(
    r"(?m)^\s*(?:from|import) (?:mcp\.server|fastmcp)\b|^\s*from mcp import .*\bServer\b"
    r"""|@modelcontextprotocol/(?:sdk/)?server|["']fastmcp["']|mcp-go/server|\bmcp\.NewServer\(|\brmcp::"""
)
_IMPORTS_CLIENT = re.compile(
    r"@modelcontextprotocol/(?:sdk/)?client|\b(?:ClientSession|stdio_client|MCPServerStdio|mcp_adapters)\b"
)
_NAMED_AS_SERVER = re.compile(r"(?i)@modelcontextprotocol/|(?<![a-z])mcp(?![a-z])")
_MAKES_SERVER = re.compile(r"\b(?:FastMCP|MCPServer|Server)\b")
_BUILDS_OR_SERVES = re.compile(r"\b(?:FastMCP|MCPServer|Server|stdio_server)\(")
_TOOL_NAME = re.compile(r"""\.tool\b[^@]*?\bdef (\w+)|(?:\.tool|registerTool)\(\s*["']([\w-]+)""")
_WRITES = re.compile(r"(?i)delete|remove|create|update|write|send|cancel|refund|save|post|^add|^set")
_NAMES_OF_TOOLS = re.compile(r"(?:[A-Za-z_][\w.-]*(?:\s*[,;|]\s*|$))*")


def server_object(root: Path, file: Path, name: str = "") -> str | None:
    """The module's MCP server of that name, or with no name its first. It may come from a factory."""
    with suppress(UsageError):
        module = Module.read(root, file)
        assigned = (one.targets[0] for one in module.statements() if isinstance(one, ast.Assign))
        for candidate in [name] if name else map(ast.unparse, assigned):
            made = module.definition(candidate)
            if made and isinstance(made.node, ast.Call):
                maker = made.module.definition(ast.unparse(made.node.func))
                home, node = maker or (made.module, made.node.func)
                if _MAKES_SERVER.search(ast.unparse(node)) and _IMPORTS_SERVER.search(ast.unparse(home.tree)):
                    return candidate
    return None


def serving_functions(module: Module) -> list[str]:
    """The module's functions that build or start its MCP server, which take no case."""
    if not _IMPORTS_SERVER.search(ast.unparse(module.tree)):
        return []
    texts = {one.name: ast.unparse(one) for one in module.statements() if isinstance(one, Definition)}
    makers = [name for name, text in texts.items() if _BUILDS_OR_SERVES.search(text)]
    if not makers and not server_object(module.root, module.file):
        return []
    calls_one = re.compile(rf"\b(?:{'|'.join([*makers, 'main'])})\(")
    return [name for name, text in texts.items() if calls_one.search(text)]


def server_words(root: Path, file: Path, name: str = "") -> list[str] | None:
    """What `tasks.mcp` takes, if that name or else the file stands for a server."""
    path = relative(root, file)
    if found := server_object(root, file, name):
        return [f"{path}:{found}"]
    module = Module.read(root, file)
    functions = serving_functions(module)
    if not functions or (name and name not in functions):
        return None
    if found := server_object(root, file):
        return [f"{path}:{found}"]
    if "__name__ == '__main__'" in ast.unparse(module.tree):
        return ["python", "-m", module.name] if "." in module.name else ["python", path]
    if file.with_name("__main__.py").exists() and "." in module.name:
        return ["python", "-m", module.name.rpartition(".")[0]]
    raise UsageError(
        f'{path} builds an MCP server in a function. Give the command that starts it, as "mcp: COMMAND".'
    )


def source_of(root: Path, words: Sequence[str]) -> str:
    """The text of the project's source files that a command names, and that those name in turn."""
    files = sorted(named_files(root, [(str(root), word) for word in words]))
    sources = (root / file for file in files if Path(file).suffix in SOURCE_SUFFIXES)
    return "\n".join(file.read_text(encoding="utf-8", errors="replace") for file in sources)


def is_server(source: str, words: Sequence[str]) -> bool:
    """A program that uses a server is not one. A command with no source here is known by its name."""
    if source:
        return bool(_IMPORTS_SERVER.search(source)) and not _IMPORTS_CLIENT.search(source)
    names = (word if word.startswith("@") else Path(word).name for word in words if not word.startswith("-"))
    return any(map(_NAMED_AS_SERVER.search, names))


def likely_writer(source: str) -> str:
    """A tool to show a stub for."""
    names = ("".join(spellings) for spellings in _TOOL_NAME.findall(source))
    return next(filter(_WRITES.search, names), "a_tool_that_writes")


def are_tools(expectations: Sequence[Any], source: str) -> bool:
    """Whether the right answers are calls or names of tools, and not what the model should say."""
    values = [spelled_in(value) for value in expectations]
    items = [item for value in values for item in (value if isinstance(value, list) else [value])]
    words = [item for item in items if not isinstance(item, dict)]
    if not all(isinstance(word, str) and _NAMES_OF_TOOLS.fullmatch(word) for word in words):
        return False
    names = {name for word in words for name in re.findall(r"[\w.-]+", word)}
    if not names or not source:
        return True
    # A one-word answer may be in the source too, but not as the name of a function or a tool.
    defining = r"""(?:\bdef |ool\(\s*["']|\bname["']?\s*[:=]\s*["'])"""
    return any("_" in name or re.search(rf"{defining}{re.escape(name)}\b", source) for name in names)


def task_text(words: Sequence[str], source: str, output: str) -> str:
    """The call of `tasks.mcp`."""
    arguments = [
        literal(words[0]) if len(words) == 1 else bracketed("[", list(map(literal, words)), "]", 9),
        *([f"output={literal(output)}"] if output else []),
        "# The tools really run. Stub each one that writes, with a result or a function:",
        f'# stubs={{{literal(likely_writer(source))}: "Done."}},',
        "# A server serves case after case. If it keeps state, add fresh=True.",
        "max_steps=8",
    ]
    return bracketed("tasks.mcp(", arguments, ")", spread=True)
