"""Puts a judge's prompt and a case together into the message that the judge gets, and asks it."""

from collections.abc import Mapping
from hashlib import blake2b
from typing import Any

from mcp_evals.calls import catalog
from mcp_evals.calls.reply import Reply
from mcp_evals.core.logged_input import LoggedInput
from mcp_evals.core.templates import render
from mcp_evals.llm import dispatch, schemas
from mcp_evals.llm.attachments import PromptFiles, is_file, is_pixels
from mcp_evals.llm.endpoints import Endpoint
from mcp_evals.project.settings import Settings
from mcp_evals.scorers import values
from mcp_evals.scorers.model_scorer import root_of
from mcp_evals.scorers.verdicts import Verdict, read_verdict


class Question:
    """A filled-in template, or a plain criterion followed by the case. What is graded stands between tags."""

    def __init__(self, prompt: str, fields: list[str], variables: Mapping[str, Any]) -> None:
        self._quoted: list[str] = []
        self._files = PromptFiles()
        text = render(prompt, variables, self._filled)
        output, is_echoed = variables["output"], variables["input"] is variables["output"]
        is_shown = any(root_of(name) == "output" for name in fields) or ("input" in fields and is_echoed)
        if not fields:
            names = ("expected", "output") if is_echoed else ("input", "expected", "output")
            shown = [name for name in names if not values.is_missing(variables.get(name))]
            text = "\n\n".join(
                [f"Criterion: {text}", *(self._tagged(name, variables[name]) for name in shown)]
            )
        elif not is_shown and not values.is_missing(output):
            text += "\n\n" + self._tagged("output", output)
        self.content = self._files.content(text)

    @property
    def quoted_text(self) -> str:
        """All that came from the case, where a verdict that the judge only quotes may stand."""
        return "\n".join(self._quoted)

    def _filled(self, name: str, value: Any) -> str:
        root = root_of(name)
        return self._tagged(root, value) if root in ("output", "trace") else self._text(value)

    def _tagged(self, tag: str, value: Any) -> str:
        return tagged(tag, self._text(value))

    def _text(self, value: Any) -> str:
        # A transcript stands for its conversation, not for the pointer that history keeps.
        if isinstance(value, LoggedInput):
            value = str(value)
        text = self._files.text_of(values.plain(value, keep=lambda part: is_file(part) or is_pixels(part)))
        text = self._files.with_inner_files(text)
        self._quoted.append(text)
        return text


def tagged(tag: str, text: str) -> str:
    """Text that holds the closing tag gets one that it cannot hold, so that it needs no escaping."""
    if f"</{tag}".lower() in text.lower():
        tag += "-" + blake2b(text.encode(errors="replace"), digest_size=4).hexdigest()
    return f"<{tag}>\n{text}\n</{tag}>"


async def ask_for_verdict(
    endpoint: Endpoint,
    settings: Settings,
    instruction: str,
    content: Any,
    *,
    choices: Mapping[str, float] | None,
    graded: str,
    parameters: Mapping[str, Any] | None = None,
) -> tuple[Verdict, str]:
    """The verdict, and the reply that held it. `graded` is the part of `content` that came from the case."""
    body = {
        "messages": [{"role": "system", "content": instruction}, {"role": "user", "content": content}],
        "temperature": 0,
    }
    if endpoint.speaks_openai or catalog.model_facts(endpoint.model).get("supports_response_schema"):
        body["response_format"] = schemas.response_format("verdict", _schema(choices))

    def read(reply: Reply) -> tuple[Verdict, str]:
        if reply.cut_off:
            raise ValueError("It was cut off. Keep the reason short.")
        return read_verdict(reply.text, choices, graded), reply.text

    stated = {name: value for name, value in {**body, **(parameters or {})}.items() if value is not None}
    answer: tuple[Verdict, str] = await dispatch.ask(
        dispatch.Request(endpoint, stated, settings, read, judging=True)
    )
    return answer


def _schema(choices: Mapping[str, float] | None) -> dict[str, Any]:
    verdict = (
        {"choice": {"type": "string", "enum": list(choices)}} if choices else {"score": {"type": "number"}}
    )
    return {
        "type": "object",
        "properties": {"reason": {"type": "string"}, **verdict},
        "required": ["reason", *verdict],
    }
