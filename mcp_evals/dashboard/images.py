"""Serves the images of stored cases."""

from starlette.responses import Response

from mcp_evals.operations.history.images import PAGE_PIXELS, picture
from mcp_evals.project.settings import Settings
from mcp_evals.support.errors import NotFoundError


def image_response(settings: Settings, digest: str) -> Response:
    """The image is drawn afresh, so nothing of the file but its pixels reaches the browser."""
    found = picture(settings, digest, PAGE_PIXELS)
    if found is None:
        raise NotFoundError("History has no such image. It may have been cleaned, or be damaged.")
    return Response(found.content, media_type=found.media_type)
