"""MCP prompts and resources. Their text is the manual's own."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import unquote

import anyio.to_thread
from mcp import MCPError, types

from mcp_evals.operations.authoring.guides import MERGED_INTO, guide, guide_at, guide_titles
from mcp_evals.support.errors import EvalsError

if TYPE_CHECKING:
    from mcp_evals.project.settings import Settings

_MARKDOWN = "text/markdown"
_RUN = "evals://runs/"


class _Prompt(NamedTuple):
    """A page of the manual, followed by a request."""

    page: str
    description: str
    argument: str
    request: str
    # What stands in the request when the argument is not given.
    default: str


_PROMPTS = {
    "write_eval": _Prompt(
        page="writing-evals",
        description="Write an eval for a function",
        argument="function",
        request="Now write an eval for {}.",
        default="the feature that we are discussing",
    ),
    "investigate_regression": _Prompt(
        page="regressions",
        description="Find why a run got worse",
        argument="run",
        request="Now investigate run {}.",
        default="latest",
    ),
    "check_judge": _Prompt(
        page="judges",
        description="Read failures, write varied cases, and check a judge against people",
        argument="run",
        request="Now do this for run {}.",
        default="latest",
    ),
}


class Guidance:
    """The handlers of MCP's requests for prompts and resources."""

    def __init__(self, settings: Callable[[], "Settings"]) -> None:
        self._settings = settings

    async def list_resources(self, *_: Any) -> types.ListResourcesResult:
        moved = {name: f"Now part of evals://{page}" for name, page in MERGED_INTO.items()}
        listed = [
            types.Resource(uri=f"evals://{name}", name=name, description=title, mime_type=_MARKDOWN)
            for name, title in (guide_titles() | moved).items()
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
        if not uri.startswith(_RUN):
            if name := guide_at(uri):
                return guide(name)
            raise EvalsError(
                f"There is no resource {uri}. There are {_RUN}RUN, "
                f"and evals://NAME for {', '.join(guide_titles())}."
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
                name=name,
                description=prompt.description,
                arguments=[types.PromptArgument(name=prompt.argument, required=False)],
            )
            for name, prompt in _PROMPTS.items()
        ]
        return types.ListPromptsResult(prompts=listed)

    async def get_prompt(self, _: Any, params: types.GetPromptRequestParams) -> types.GetPromptResult:
        if params.name not in _PROMPTS:
            raise MCPError(
                types.INVALID_PARAMS,
                f"There is no prompt {params.name!r}. There are {', '.join(_PROMPTS)}.",
            )
        prompt = _PROMPTS[params.name]
        subject = (params.arguments or {}).get(prompt.argument) or prompt.default
        text = f"{guide(prompt.page)}\n{prompt.request.format(subject)}"
        return types.GetPromptResult(
            description=prompt.description,
            messages=[types.PromptMessage(role="user", content=types.TextContent(type="text", text=text))],
        )
