"""MCP prompts and resources. Their text is the manual's own."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import anyio.to_thread
from mcp import MCPError, types

from mcp_evals.core.errors import EvalsError
from mcp_evals.operations.authoring.guides import guide

if TYPE_CHECKING:
    from mcp_evals.core.settings import Settings

_MARKDOWN = "text/markdown"
_RUN = "evals://runs/"
_RESOURCES = {"api": "The Python API on one page", "scorers": "A cookbook of scorers and judges"}
# Each prompt's page, its description, its argument, and the request that ends it.
_PROMPTS = {
    "write_eval": (
        "writing-evals",
        "Write an eval for a function",
        "function",
        "Now write an eval for {}.",
        "the feature that we are discussing",
    ),
    "investigate_regression": (
        "regressions",
        "Find why a run got worse",
        "run",
        "Now investigate run {}.",
        "latest",
    ),
}


class Guidance:
    def __init__(self, settings: Callable[[], "Settings"]) -> None:
        self._settings = settings

    async def list_resources(self, *_: Any) -> types.ListResourcesResult:
        listed = [
            types.Resource(uri=f"evals://{name}", name=name, description=about, mime_type=_MARKDOWN)
            for name, about in _RESOURCES.items()
        ]
        return types.ListResourcesResult(resources=listed)

    async def list_templates(self, *_: Any) -> types.ListResourceTemplatesResult:
        about = "A run's report, by its id, a tag or latest"
        return types.ListResourceTemplatesResult(
            resource_templates=[
                types.ResourceTemplate(
                    uri_template=_RUN + "{run}", name="run", description=about, mime_type=_MARKDOWN
                )
            ]
        )

    async def read_resource(
        self, _: Any, params: types.ReadResourceRequestParams
    ) -> types.ReadResourceResult:
        try:
            text = await anyio.to_thread.run_sync(self._text, str(params.uri))
        except EvalsError as error:
            raise MCPError(types.INVALID_PARAMS, str(error)) from None
        return types.ReadResourceResult(
            contents=[types.TextResourceContents(uri=params.uri, text=text, mime_type=_MARKDOWN)]
        )

    def _text(self, uri: str) -> str:
        if (name := uri.removeprefix("evals://")) in _RESOURCES:
            return guide(name)
        if not uri.startswith(_RUN):
            raise EvalsError(
                f"There is no resource {uri}. There are evals://api, evals://scorers and {_RUN}RUN."
            )
        settings = self._settings()
        from mcp_evals.operations.history.export import export
        from mcp_evals.reports.audience import AGENT
        from mcp_evals.reports.truncation import fit_text

        return fit_text(
            "".join(export(settings, unquote(uri.removeprefix(_RUN)), "markdown")),
            AGENT.room,
            "The results tool pages through all cases.",
        )

    async def list_prompts(self, *_: Any) -> types.ListPromptsResult:
        listed = [
            types.Prompt(
                name=name, description=about, arguments=[types.PromptArgument(name=argument, required=False)]
            )
            for name, (_, about, argument, _, _) in _PROMPTS.items()
        ]
        return types.ListPromptsResult(prompts=listed)

    async def get_prompt(self, _: Any, params: types.GetPromptRequestParams) -> types.GetPromptResult:
        if params.name not in _PROMPTS:
            raise MCPError(
                types.INVALID_PARAMS,
                f"There is no prompt {params.name!r}. There are {' and '.join(_PROMPTS)}.",
            )
        page, about, argument, request, otherwise = _PROMPTS[params.name]
        text = f"{guide(page)}\n{request.format((params.arguments or {}).get(argument) or otherwise)}"
        return types.GetPromptResult(
            description=about,
            messages=[types.PromptMessage(role="user", content=types.TextContent(type="text", text=text))],
        )
