"""An application that is reached by a URL or a command, in place of a Python function."""

import ast
import re
import shlex
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from mcp_evals.project.discover import project_files
from mcp_evals.scaffold.annotations import last_name, read_type
from mcp_evals.scaffold.functions import Function, described
from mcp_evals.scaffold.modules import Module
from mcp_evals.scaffold.returned import Definition
from mcp_evals.support.errors import UsageError
from mcp_evals.support.json_text import parsed_or
from mcp_evals.support.redaction import is_secret_name
from mcp_evals.support.shell import split_command

_FUNCTION_REFERENCE = re.compile(r"(?:[^:]*\.py|[A-Za-z]:.*\.py|\S+):+[\w.]+")
_PROGRAM_SUFFIXES = (".js", ".mjs", ".cjs", ".ts", ".sh", ".rb", ".exe")
_MOST_FILES_SEARCHED = 2000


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
        scripts = [word for word in self.argv if Path(word).suffix and not word.startswith("-")]
        return Path((scripts or self.argv)[0]).stem


def read_service(root: Path, reference: str, body: str, output: str) -> Service | None:
    """None if the reference names a Python function. Nothing is sent or run."""
    reference = reference.strip()
    if reference.startswith(("http://", "https://")):
        _check_url(reference)
        return Service(url=reference, body=_body(body), output=output, handler=_handler(root, reference))
    is_program = " " in reference or reference.startswith("./") or reference.endswith(_PROGRAM_SUFFIXES)
    if _FUNCTION_REFERENCE.fullmatch(reference) or not is_program:
        return None
    argv = split_command(reference)
    if operators := {"|", "||", "&", "&&", ";", "<", ">", ">>"}.intersection(argv):
        raise UsageError(
            f"A command runs with no shell, so {min(operators)} cannot work. Put it in a script."
        )
    return Service(argv=argv, output=output)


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
