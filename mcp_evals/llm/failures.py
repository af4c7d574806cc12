"""What a failed request means: try again, fail this one case, or stop the run."""

import re

from mcp_evals.core.current_settings import current_settings
from mcp_evals.llm import pacing
from mcp_evals.llm.endpoints import Endpoint
from mcp_evals.llm.errors import FailedRequest, ModelError
from mcp_evals.llm.pacing import Pace
from mcp_evals.llm.spending import stop_run
from mcp_evals.support.redaction import redact
from mcp_evals.support.text import one_line

UNKNOWN_MODEL = re.compile(
    r"model_not_found|(invalid|unknown|no such) model|model\b.{0,80}(not found|not exist|not a valid)", re.I
)
_NO_CREDIT = re.compile(r"insufficient_quota|credit balance is too low", re.I)
_INVALID_KEY = re.compile(r"API key not valid|API_KEY_INVALID|incorrect API key", re.I)
_ABOUT_THE_PROMPT = re.compile(r"moderation|flagged|content|guardrail|prompt|safety|firewall", re.I)
_ABOUT_ACCESS = re.compile(r"\bkey|_key|token|auth|credential|permission|access to|country|region", re.I)


def delay_before_retry(
    failure: FailedRequest, endpoint: Endpoint, pace: Pace, attempt: int, max_retries: int
) -> float:
    """The seconds that this call waits before its next attempt. It raises if there is to be none."""
    status, said = failure.status, one_line(redact(str(failure)), 300)
    asked = pacing.wait_asked_for(failure)
    # OpenRouter answers 402 with a wait while calls under way have reserved the credit.
    is_rate_limit = status == 429 or (status == 402 and asked is not None)
    if _key_was_rejected(failure, pace):
        raise stop_run(
            f"The API key for {endpoint.where} was rejected ({status}: {said}). "
            f"Check {endpoint.key_variable} in .env or the environment."
        )
    if (status == 404 and not pace.succeeded) or (status in (400, 404) and UNKNOWN_MODEL.search(said)):
        raise stop_run(
            f"The model {endpoint.where} is unknown ({status}: {said}). Check the model's name and api_base."
        )
    if _NO_CREDIT.search(said) or (status == 402 and (asked is None or attempt >= max_retries)):
        raise stop_run(
            f"The account behind {endpoint.where} has no credit left ({said}). Add some, then resume."
        )
    if not pace.reached and attempt >= min(max_retries, 2):
        raise stop_run(
            f"Cannot reach {endpoint.where} ({said}). Check api_base, and that the server is running."
        )
    delay = pacing.backoff(attempt) if asked is None else asked
    if delay > pacing.LONGEST_WAIT_S:
        raise stop_run(
            f"{endpoint.where} asks for a wait of {delay / 60:.0f} minutes ({said}). Resume after that."
        )
    if is_rate_limit:
        pace.pause(delay)
    if attempt >= max_retries or not (is_rate_limit or _may_pass_later(failure)):
        slower = f" Lower the concurrency, or set requests_per_minute in {current_settings().file}."
        hint = slower if status == 429 else ""
        # These three also stand for a broken connection or a 200 that held no reply.
        failed = "failed" if status in (0, 502, 504) else f"failed with {status}"
        raise ModelError(f"ModelError: {endpoint.model} {failed}: {said.rstrip('.')}.{hint}") from None
    return 0 if is_rate_limit else delay


def _key_was_rejected(failure: FailedRequest, pace: Pace) -> bool:
    """A 403 may as well come from a filter that blocks one prompt."""
    if failure.status != 403:
        return failure.status == 401 or (failure.status == 400 and bool(_INVALID_KEY.search(str(failure))))
    # litellm starts its messages with the name of an exception, such as PermissionDeniedError.
    said = re.sub(r"\w+(Error|Exception)\b|permission_error|PERMISSION_DENIED", "", str(failure))
    return not pace.succeeded and bool(_ABOUT_ACCESS.search(said)) and not _ABOUT_THE_PROMPT.search(said)


def _may_pass_later(failure: FailedRequest) -> bool:
    if (hint := failure.headers.get("x-should-retry")) in ("true", "false"):
        return hint == "true"
    return failure.status in (0, 408, 409) or failure.status >= 500
