"""An application that is reached by a URL, a command or MCP, or a function that Node runs."""

import ast
import os
import re
import shlex
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any, Literal
from urllib.parse import parse_qsl, urlsplit

from mcp_evals.project.discover import project_files
from mcp_evals.project.root import inside, relative
from mcp_evals.scaffold import mcp_servers
from mcp_evals.scaffold.annotations import last_name, read_type
from mcp_evals.scaffold.functions import Function, described
from mcp_evals.scaffold.modules import Module, find_module
from mcp_evals.scaffold.node_exports import arguments_for
from mcp_evals.scaffold.returned import Definition
from mcp_evals.support.errors import NotFoundError, UsageError
from mcp_evals.support.json_text import parsed_or
from mcp_evals.support.redaction import is_secret_name
from mcp_evals.support.shell import split_command
from mcp_evals.tasks.node_functions import NODE_REFERENCE

_FUNCTION_REFERENCE = re.compile(r"(?:[^:]*\.py|[A-Za-z]:.*\.py|\S+):+[\w.]+")
_PROGRAM_SUFFIXES = (".js", ".mjs", ".cjs", ".ts", ".sh", ".rb", ".exe")
_MOST_FILES_SEARCHED = 2000
# Marks a command as an MCP server's, where neither its source nor its name shows that.
_MCP_PREFIX = "mcp: "


@dataclass
class Service:
    """A URL or a command, with what the user said of its request and its reply."""

    url: str = ""
    argv: list[str] = field(default_factory=list)
    body: Any = None
    # The part of a JSON reply that is the answer.
    output: str = ""
    # The project's own function behind the URL, which tells the shape of the request and the reply.
    handler: Function | None = None
    # The ready task that takes `argv`. For a Node function that is its reference, and `body` its arguments.
    task: Literal["command", "node", "mcp"] = "command"
    # Of an MCP server, as far as it is in the project.
    source: str = ""

    def is_scored_by_calls(self, expectations: list[Any]) -> bool:
        """Whether it is an MCP server, and the right answers are not words for the model to say."""
        return self.task == "mcp" and mcp_servers.are_tools(expectations, self.source)

    @property
    def title(self) -> str:
        """The URL or the command line."""
        return self.url or shlex.join(self.argv)

    @property
    def name(self) -> str:
        """A word to name the eval after: the end of the URL's path, or the script's name."""
        if self.url:
            words = [word for word in urlsplit(self.url).path.split("/") if word and "{" not in word]
            return words[-1] if words else "endpoint"
        if self.task == "node":
            file, _, export = self.argv[0].rpartition(":")
            return Path(file).stem if export == "default" else export
        scripts = [word for word in self.argv if Path(word).suffix and not word.startswith("-")]
        return Path((scripts or self.argv)[0]).stem + "_tools" * (self.task == "mcp")


def read_service(root: Path, reference: str, body: str, output: str) -> Service | None:
    """None if the reference names a Python function. Nothing is sent or run."""
    reference = reference.strip()
    if reference.startswith(("http://", "https://")):
        _check_url(reference)
        return Service(url=reference, body=_body(body), output=output, handler=_handler(root, reference))
    if reference.startswith(_MCP_PREFIX):
        argv = _words(reference.removeprefix(_MCP_PREFIX))
        return Service(argv=argv, output=output, task="mcp", source=mcp_servers.source_of(root, argv))
    if found := _python_server(root, reference) or _node_file(root, reference):
        return replace(found, output=output)
    is_program = " " in reference or reference.startswith("./") or reference.endswith(_PROGRAM_SUFFIXES)
    if _FUNCTION_REFERENCE.fullmatch(reference) or not is_program:
        return None
    argv = _words(reference)
    source = mcp_servers.source_of(root, argv)
    if not output and mcp_servers.is_server(source, argv):
        return Service(argv=argv, task="mcp", source=source)
    return Service(argv=argv, output=output)


def _python_server(root: Path, reference: str) -> Service | None:
    """As server.py:mcp, shop.server:mcp or server.py."""
    place, _, name = reference.rpartition(":") if not reference.endswith(".py") else (reference, "", "")
    place = place.rstrip(":")
    file = root / place if place.endswith(".py") else find_module(place, [root, root / "src"])
    if not (file and os.path.isfile(file) and file.is_relative_to(root)):
        return None
    if (words := mcp_servers.server_words(root, file, name)) is None:
        return None
    return Service(argv=words, task="mcp", source=mcp_servers.source_of(root, [relative(root, file)]))


def _node_file(root: Path, reference: str) -> Service | None:
    """An exported function, or a file that is an MCP server."""
    if (named := NODE_REFERENCE.fullmatch(reference)) is None:
        return None
    export = named[2]
    if not os.path.isfile(root / named[1]):
        if export and " " not in reference:
            raise NotFoundError(f"There is no file {named[1]}. Give its path from the project's root.")
        return None
    file = inside(root, named[1])
    path, text = relative(root, file), file.read_text(encoding="utf-8", errors="replace")
    if not export or re.search(rf"\b{re.escape(export)}\b[^=\n(]*=\s*new (Mcp|Fast)?(Server|MCP)\b", text):
        source = mcp_servers.source_of(root, [path])
        if mcp_servers.is_server(source, []):
            return Service(argv=[path], task="mcp", source=source)
    if not export:
        return None
    return Service(argv=[f"{path}:{export}"], body=arguments_for(text, path, export), task="node")


def _words(command: str) -> list[str]:
    argv = split_command(command)
    if operators := {"|", "||", "&", "&&", ";", "<", ">", ">>"}.intersection(argv):
        raise UsageError(
            f"A command runs with no shell, so {min(operators)} cannot work. Put it in a script."
        )
    return argv


def _check_url(url: str) -> None:
    try:
        parts = urlsplit(url)
    except ValueError as problem:
        raise UsageError(f"That URL cannot be read ({problem}). Correct it.") from None
    secrets = [value for name, value in parse_qsl(parts.query) if is_secret_name(name) or name == "key"]
    if any(secret and not secret.startswith("$") for secret in (parts.password, *secrets)):
        raise UsageError(
            "That URL holds a key, which would be written into the eval file. "
            "Write ${NAME} in its place, and set NAME in .env."
        )


def _body(text: str) -> Any:
    if not text:
        return None
    body = parsed_or(text, None)
    if body is None or "{{" not in text:
        raise UsageError(
            f'body is JSON that holds {{{{input}}}}, as in {{"q": "{{{{input}}}}"}}, not {text!r}.'
        )
    return body


def _handler(root: Path, url: str) -> Function | None:
    """The one function that is decorated as FastAPI's routes are, as in `@app.post("/ask")`."""
    path = urlsplit(url).path.rstrip("/")
    ending = path.rpartition("/")[2].encode()
    found: list[Function] = []
    for file in islice((file for file in project_files(root) if file.suffix == ".py"), _MOST_FILES_SEARCHED):
        try:
            source = file.read_bytes()
            if ending and b".post(" in source and ending in source:
                found += _handlers_in(Module.read(root, file), path)
        except (OSError, UsageError):
            continue
    return found[0] if len(found) == 1 else None


def _handlers_in(module: Module, path: str) -> list[Function]:
    found = []
    for node in ast.walk(module.tree):
        if not isinstance(node, Definition):
            continue
        for route in node.decorator_list:
            if isinstance(route, ast.Call) and _posts_to(route, path):
                function = described(node, module, module, node.name)
                # Only a model arrives as the body. The rest comes from the address or from the framework.
                bodies = [
                    one for one in function.parameters if one.type.flavour == "model" and not one.default
                ]
                function = replace(
                    function, parameters=bodies if len(bodies) == 1 else [], is_generator=False
                )
                for keyword in route.keywords:
                    if keyword.arg == "response_model":
                        function.returns = read_type(keyword.value, module)
                found.append(function)
    return found


def _posts_to(route: ast.Call, path: str) -> bool:
    """A router may add a prefix to the path that it declares."""
    if last_name(route) != "post" or not route.args or not isinstance(route.args[0], ast.Constant):
        return False
    declared = str(route.args[0].value).rstrip("/")
    return bool(declared) and path.endswith(declared)
