"""An HTTP request to a model, in one shape for every library."""

import json
import zlib
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any
from urllib.parse import SplitResult, parse_qsl, urlencode

from mcp_evals.calls import request_keys
from mcp_evals.calls.formats.base import WireFormat
from mcp_evals.calls.messages import Body
from mcp_evals.calls.model_call import digest
from mcp_evals.calls.streams import json_object
from mcp_evals.support import credentials

_HEADERS_KEYED_BY_1_1 = ("anthropic-beta", "anthropic-version", "openai-beta")


class ModelRequest:
    def __init__(
        self,
        url: SplitResult,
        headers: dict[str, str],
        raw: bytes,
        body: Body,
        wire: WireFormat,
        model: str | None,
    ) -> None:
        """The names of the headers are in lower case."""
        self.url = url
        self.headers = headers
        self.raw = raw
        self.body = body
        self.wire = wire
        self.model = model
        self.credentials_in_body: list[str] = []
        self._safe_body = credentials.body_without_credentials(body, self.credentials_in_body)
        # Its API keys and tokens, wherever they stand.
        self.credentials = self.credentials_in_body.copy()
        self.endpoint = credentials.address_without_credentials(url, self.credentials)
        # The headers that are a part of what the model is asked.
        self.deciding_headers: dict[str, str] = {}
        for name, value in headers.items():
            deciding, found = _read_header(name, value)
            self.credentials += found
            if deciding is not None:
                self.deciding_headers[name] = deciding

    @property
    def is_signed_for_aws(self) -> bool:
        return self.headers.get("authorization", "").startswith("AWS4-")

    @property
    def is_signed(self) -> bool:
        """Whether a header may cover the body, which then must not change."""
        return any(
            credentials.is_signature(name) or _is_signed_authorization(name, value)
            for name, value in self.headers.items()
        )

    @cached_property
    def outline(self) -> Body:
        return request_keys.outline(self.endpoint, self.deciding_headers, self._safe_body)

    def outline_to_keep(self, patterns: Sequence[str]) -> Body:
        """To explain a later miss. A token that we did not recognise would be in a header or an address."""
        outside_body = self.outline.keys() - self.body.keys() - set(_HEADERS_KEYED_BY_1_1)
        return {
            name: value if name in credentials.CONTENT_KEYS else _masked(name, value, name in outside_body)
            for name, value in request_keys.without_ignored(self.outline, patterns).items()
        }

    def quick_key(self) -> str:
        """From the bytes as they are, which is enough to notice a repeat when nothing is replayed."""
        around = f"{self.endpoint}{self.deciding_headers}".encode(errors="backslashreplace")
        body = ascii(self._safe_body).encode() if self.credentials_in_body else self.raw
        return f"{zlib.crc32(around):08x}{zlib.crc32(body):08x}{len(body):x}"

    def key_of_release_1_1(self, owner: list[object]) -> str | None:
        """None if the request has a header that such a recording says nothing of."""
        if not self.deciding_headers.keys() <= set(_HEADERS_KEYED_BY_1_1):
            return None
        address, _, query = self.endpoint.partition("?")
        endpoint = f"{address}?{urlencode(pairs)}" if (pairs := sorted(parse_qsl(query))) else address
        body = request_keys.with_numbered_call_ids(self.body, even_without_their_calls=True)
        settings = [
            value for name, value in sorted(self.body.items()) if name not in request_keys.MESSAGE_KEYS
        ]
        outline = {"the endpoint": endpoint, **self.deciding_headers, **body}
        return digest([owner, outline, list(request_keys.field_orders(settings))])


@lru_cache(maxsize=1024)
def _read_header(name: str, value: str) -> tuple[str | None, list[str]]:
    """Its value if that is a part of what the model is asked, and the credentials that it holds."""
    found: list[str] = []
    if not request_keys.header_counts(name, value):
        is_credential = credentials.is_credential(name, value) and not _is_signed_authorization(name, value)
        return None, [credentials.bare(value)] if is_credential else []
    # A gateway may take its settings, with a key among them, as JSON in a header.
    if settings := value.startswith("{") and json_object(value):
        value = json.dumps(credentials.body_without_credentials(settings, found))
    return value, found


def _masked(name: str, value: Any, is_header: bool) -> Any:
    if isinstance(value, dict):
        return {key: _masked(key, item, name.endswith("headers")) for key, item in value.items()}
    if isinstance(value, list):
        return [_masked(name, item, is_header) for item in value]
    return (
        credentials.masked(value) if isinstance(value, str) and (is_header or "://" in value[:9]) else value
    )


def _is_signed_authorization(name: str, value: str) -> bool:
    return name == "authorization" and " " in value and not value.lower().startswith(("bearer ", "basic "))
