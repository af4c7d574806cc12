"""Separates a model's answer from the reasoning that it wrote in think tags."""

import re

from mcp_evals.support.json_text import parsed_or

_NAMES = "think|thinking|thought|reasoning|seed:think"
# A tag in backticks is being talked about.
_TAG = re.compile(rf"(?<!`)(?:<(/?)({_NAMES})>|\[(/?)(THINK)\]|◁(/?)(think)▷)", re.IGNORECASE)
# In the raw text of gpt-oss, the answer follows this.
_FINAL_CHANNEL = "<|channel|>final<|message|>"
_IN_A_SENTENCE = re.compile(r"[a-z] \S+ [a-z]")


def without_reasoning(text: str) -> str:
    """The text outside think tags. A text with none, or one that is JSON, is returned as it is.

    Some chat templates write the opening tag themselves, so all that precedes a lone closing tag is
    reasoning. So is all that follows an unclosed tag at the start of a line, as in a reply that was cut off.
    """
    if _FINAL_CHANNEL in text and text.lstrip().startswith("<|"):
        text = re.sub(r"<\|(return|end)\|>\s*$", "", text.rpartition(_FINAL_CHANNEL)[2])
    if not _TAG.search(text) or isinstance(parsed_or(text, None), dict | list):
        return text
    kept: list[str] = []
    position = 0
    opening: re.Match[str] | None = None
    for tag in _TAG.finditer(text):
        closes = "/" in tag[0]
        if opening is None and not closes:
            opening = tag
        elif opening is None and not _IN_A_SENTENCE.match(text, max(tag.start() - 2, 0)):
            kept, position = [], tag.end()
        elif opening and closes and _name(tag) == _name(opening):
            kept.append(text[position : opening.start()])
            position, opening = tag.end(), None
    if opening and not text[position : opening.start()].rpartition("\n")[2].strip():
        return "".join([*kept, text[position : opening.start()]]).strip()
    return "".join([*kept, text[position:]]).strip() if position else text


def names_think_tag(text: str) -> bool:
    """Whether the text has such a tag, even a quoted or an escaped one."""
    return bool(re.search(rf"[<\[◁]\\?/?(?:{_NAMES})\\?[>\]▷]", text, re.IGNORECASE))


def _name(tag: re.Match[str]) -> str:
    return tag[tag.lastindex or 0].lower()
