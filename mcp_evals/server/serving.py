"""Speaks MCP on stdio. The engine is imported after the first request, so that the server starts quickly."""

import base64
import json
import os
import signal
import threading
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import anyio
import anyio.from_thread
import anyio.to_thread
from mcp import MCPError, types
from mcp.server.lowlevel import Server
from mcp.server.stdio import stdio_server

from mcp_evals.server.arguments import input_schema, read_arguments
from mcp_evals.server.catalogue import INSTRUCTIONS, TOOLS
from mcp_evals.server.checkouts import checkout_line, client_roots
from mcp_evals.server.guidance import Guidance
from mcp_evals.server.protocol_versions import serve_any_version
from mcp_evals.support.errors import EvalsError
from mcp_evals.support.redaction import redact
from mcp_evals.support.release import __version__
from mcp_evals.support.text import did_you_mean, printable, shorten

if TYPE_CHECKING:
    from mcp_evals.operations.history.images import Picture
    from mcp_evals.server.project import ServedProject


def _reply(text: str, failed: bool, pictures: "Sequence[Picture]" = ()) -> types.CallToolResult:
    content: list[types.ContentBlock] = [types.TextContent(type="text", text=text)]
    for picture in pictures:
        data = base64.b64encode(picture.content).decode()
        content.append(types.ImageContent(type="image", data=data, mime_type=picture.media_type))
    return types.CallToolResult(content=content, is_error=failed)


def _naming(checkout: str, reply: str, format: str) -> str:
    if not checkout:
        return reply
    if format == "json":
        return f'{reply.removesuffix("}")},"checkout":{json.dumps(checkout)}}}'
    headline, _, rest = reply.partition("\n")
    return "\n".join(filter(None, (headline, checkout, rest)))


class _Front:
    def __init__(self, named: str | None, config: str | None, profile: str | None) -> None:
        self._origin = (named, config, profile)
        self._project: ServedProject | None = None
        self._lock = threading.Lock()

    def project(self) -> "ServedProject":
        with self._lock:
            from mcp_evals.server import project

            self._project = self._project or project.ServedProject(*self._origin)
            return self._project

    def _warm_up(self) -> None:
        with suppress(EvalsError):
            settings = self.project().settings()
            self.project().executor.get_ready(settings)

    async def list_tools(self, *_: Any) -> types.ListToolsResult:
        if self._project is None:
            warming = threading.Timer(0.05, self._warm_up)
            warming.daemon = True
            warming.start()
        return types.ListToolsResult(
            tools=[
                types.Tool(
                    name=name,
                    description=tool.for_agents,
                    input_schema=input_schema(tool.arguments),
                    annotations=types.ToolAnnotations(
                        read_only_hint=tool.read_only,
                        destructive_hint=tool.destructive,
                        open_world_hint=tool.open_world,
                    ),
                )
                for name, tool in TOOLS.items()
            ]
        )

    async def call_tool(
        self, context: Any, params: types.CallToolRequestParams
    ) -> types.CallToolResult | types.InputRequiredResult:
        if params.name not in TOOLS:
            name = shorten(params.name, 100)
            advice = f"{did_you_mean(name, TOOLS)} The tools are {', '.join(TOOLS)}."
            raise MCPError(types.INVALID_PARAMS, f"There is no tool {name!r}.{advice}")
        given = params.arguments or {}
        roots: list[Path] | types.InputRequiredResult = []
        if (
            not given.get("project")
            and (await anyio.to_thread.run_sync(self.project)).has_several_checkouts()
        ):
            roots = await client_roots(context.session, params)
        if isinstance(roots, types.InputRequiredResult):
            return roots
        gone, last = threading.Event(), [-1]

        def report(done: int, total: int, doing: str) -> bool:
            # The protocol wants progress to rise with every notification.
            if done > last[0] and not gone.is_set():
                last[0] = done
                with suppress(Exception):
                    anyio.from_thread.run(context.session.report_progress, done, total or None, doing)
            return not gone.is_set()

        try:
            return await anyio.to_thread.run_sync(
                self._answer, params.name, given, roots, report, abandon_on_cancel=True
            )
        finally:
            gone.set()

    def _answer(
        self, name: str, given: dict[str, Any], roots: list[Path], report: Callable[[int, int, str], bool]
    ) -> types.CallToolResult:
        try:
            arguments, project = read_arguments(name, TOOLS[name].arguments, given), self.project()
            from mcp_evals.server import handlers, tool_request

            settings = project.settings(arguments["project"], roots)
            checkout = checkout_line(settings.root, asked=bool(arguments["project"]))
            call = tool_request.ToolRequest(name, arguments, project, settings, report)
            text = _naming(checkout, getattr(handlers, name)(call), arguments["format"])
            return _reply(text, call.failed, call.pictures)
        except EvalsError as error:
            return _reply(shorten(printable(redact(str(error))), 3900), failed=True)
        except Exception as error:
            traceback.print_exc()
            message = (
                f"mcp-evals failed, with {type(error).__name__}: {error}. The server's log has the traceback."
            )
            return _reply(shorten(redact(message), 3900), failed=True)

    def close(self) -> None:
        if self._project:
            self._project.close()


def serve(named: str | None, config: str | None, profile: str | None) -> None:
    front = _Front(named, config, profile)
    guidance = Guidance(lambda: front.project().settings())
    server: Server[Any] = Server(
        "mcp-evals",
        version=__version__,
        instructions=INSTRUCTIONS,
        on_list_tools=front.list_tools,
        on_call_tool=front.call_tool,
        on_list_resources=guidance.list_resources,
        on_list_resource_templates=guidance.list_templates,
        on_read_resource=guidance.read_resource,
        on_list_prompts=guidance.list_prompts,
        on_get_prompt=guidance.get_prompt,
    )

    def leave(*_: object) -> None:
        # An ordinary exit would wait for the thread that is reading stdin.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        front.close()
        os._exit(0)

    async def main() -> None:
        async with stdio_server() as (read, write):
            await serve_any_version(server, read, write)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, leave)
    try:
        anyio.run(main)
    except BaseException:
        traceback.print_exc()
    leave()
