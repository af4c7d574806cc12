"""An HTTP request to a model, in one shape for every library."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from urllib.parse import SplitResult, parse_qsl, urlencode

from mcp_evals.calls.formats.base import WireFormat
from mcp_evals.calls.messages import Body

_KEY_HEADERS = ("authorization", "x-api-key", "api-key", "x-goog-api-key")
# Headers that change the answer.
MEANINGFUL_HEADERS = ("anthropic-beta", "anthropic-version", "openai-beta")
HEADERS_READ = (*_KEY_HEADERS, *MEANINGFUL_HEADERS)
_KEY_PARAMETER = re.compile(r"key|token|secret|sig|credential|password|^code$|^x-amz-", re.IGNORECASE)


@dataclass(slots=True)
class ModelRequest:
    url: SplitResult
    # Those of `HEADERS_READ` that it has.
    headers: Mapping[str, str]
    raw: bytes
    body: Body
    wire: WireFormat
    model: str | None

    @property
    def endpoint(self) -> str:
        """The address without any credentials that it holds."""
        url = self.url
        address = f"{url.scheme}://{url.netloc.rpartition('@')[2]}{url.path}"
        if not url.query:
            return address
        kept = sorted(pair for pair in parse_qsl(url.query) if not _KEY_PARAMETER.search(pair[0]))
        return f"{address}?{urlencode(kept)}" if kept else address

    @property
    def is_signed(self) -> bool:
        """Whether it has an AWS signature, which covers the body."""
        return self.headers.get("authorization", "").startswith("AWS4-")

    def keys(self) -> list[str]:
        """The API keys that it carries."""
        if self.is_signed:
            return []
        found = [self.headers[name].rpartition(" ")[2] for name in _KEY_HEADERS if name in self.headers]
        if self.url.query:
            found += [value for name, value in parse_qsl(self.url.query) if _KEY_PARAMETER.search(name)]
        return found
