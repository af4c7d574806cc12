"""Images and PDFs in a request: found in values and message parts, and sent as parts of their own.

Inside a request, a file's data is replaced by a short address that holds its hash. Cache keys and spans see
only that, and the data goes back in just before sending. Parts are in OpenAI's chat format, which litellm
translates for other providers.
"""

import base64
import hashlib
import io
import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Any

from mcp_evals.core.context import untracked
from mcp_evals.llm.errors import UnsendableFileError
from mcp_evals.llm.pictures import as_png, as_viewers_show
from mcp_evals.support import limits
from mcp_evals.support.media import is_pil_image, is_reference, media_type_of
from mcp_evals.support.storable import to_stored
from mcp_evals.support.text import as_text, show

Part = dict[str, Any]

PDF = "application/pdf"
_IMAGE_TYPES = ("image/png", "image/jpeg", "image/gif", "image/webp")
_WHAT_CAN_BE_SENT = "A model takes PNG, JPEG, GIF and WebP images, and PDFs."
_RETURN_IT = (
    "A model cannot be shown it. Have the task return the file in a dict or a message's content, or judge "
    "only the text, with on= and without {{trace}}."
)
_DATA_URL = re.compile(r"data:(image/[\w.+-]+|application/pdf)[^,]{0,100};base64,")
# How PNG, JPEG, GIF, WebP and PDF start in base64, as in OpenAI's b64_json.
_BASE64_START = r"(?:iVBORw0KGg|/9j/|R0lGOD|UklGR.{6}XRUJQ|JVBERi0)"
_BARE_BASE64 = re.compile(rf"{_BASE64_START}[\w+/\r\n-]{{24,}}=*\s*")
# In HTML and CSS, the data is part of the code that is judged.
_BASE64_IN_TEXT = re.compile(
    rf"""(?P<code>(?:src=|href=|url\()\\?["']?)?(?:data:[\w/]+;base64,|(?<![\w+/]))"""
    rf"(?P<data>{_BASE64_START}[A-Za-z\d+/_-]{{24,}}=*)(?P<cut>…)?"
)
# What is left of a file that was turned into text: its hash, or a repr.
_REMAINS = re.compile(
    r"""\$file\\*": ?\\*"[0-9a-f]{64}|data:\w+/\w+;sha256,"""
    r"""|b\\*['"]\\+(?:x89PNG|xff\\+xd8)|<PIL\.\w+\.\w+ image"""
)
_GEMINI_URI_KEYS = {"file_uri", "fileUri"}
# Random, so that judged text cannot pose as one of the case's files.
_MARK = f"file-{os.urandom(8).hex()}-"
_MARKS = re.compile(rf"<{_MARK}(\d+)>")


class PromptFiles:
    """The files of one prompt that is put together as text, as a judge's is.

    Render each value with `text_of`, then give the whole text to `content`.
    """

    def __init__(self) -> None:
        self._parts: list[Part] = []

    def text_of(self, value: Any) -> str:
        """The value as text or JSON, with a mark in the place of each file, however deep it lies.

        A file is a `File`, a path object, bytes, a PIL image, a `data:` address, bare base64 or a
        provider's message part. One that cannot be sent raises `UnsendableFileError`. Text is never taken
        for a path.
        """
        if type(value) is str and not _spells_file(value):
            return value
        problems: list[UnsendableFileError] = []

        def part_for(item: Any) -> Part | None:
            try:
                _refuse_pixels(item)
                return _part_with(item) if is_file(item) else None
            except UnsendableFileError as problem:
                # `to_stored` would swallow it.
                problems.append(problem)
                return None

        plain = to_stored(value, sys.maxsize, part_for)
        if problems:
            raise problems[0]
        return as_text(self._marked(plain))

    def with_inner_files(self, text: str) -> str:
        """The text with a mark for each file that is spelled inside it, as in a trace or in Markdown."""

        def mark(found: re.Match[str]) -> str:
            if found["code"]:
                return found[0]
            if found["cut"]:
                raise UnsendableFileError(f"Only the start of a file is at hand. {_RETURN_IT}")
            return str(self._marked(_part_from_base64(found["data"])))

        if _REMAINS.search(text):
            raise UnsendableFileError(f"A file was turned into text, such as its hash. {_RETURN_IT}")
        return _BASE64_IN_TEXT.sub(mark, text)

    def content(self, text: str) -> str | list[Part]:
        """A message's content: the text itself, or its pieces with the files in their places."""
        pieces = _MARKS.split(text) if self._parts else [text]
        if len(pieces) == 1:
            return text
        parts = []
        for position, piece in enumerate(pieces):
            if position % 2:
                parts.append(self._parts[int(piece)])
            elif piece.strip():
                parts.append({"type": "text", "text": piece})
        return parts

    def _marked(self, plain: Any) -> Any:
        part = _file_part(plain) if isinstance(plain, dict) else _data_url_part(plain)
        # OpenAI gives a generated image as one of these two.
        if isinstance(plain, dict) and plain.get("url") and plain.get("b64_json", "") is None:
            part = _part_at(plain["url"])
        if part:
            self._parts.append(part)
            return f"<{_MARK}{len(self._parts) - 1}>"
        if isinstance(plain, dict) and _points_to_upload(plain):
            raise UnsendableFileError(
                f"{show(plain)} names a file that one provider holds, which cannot be shown to this model. "
                "Give the file itself."
            )
        if isinstance(plain, dict):
            return {key: self._marked(item) for key, item in plain.items()}
        return [self._marked(item) for item in plain] if isinstance(plain, list) else plain


def is_file(value: Any) -> bool:
    """Whether the value is a file or a file's content, and so has no meaning as text."""
    return isinstance(value, PurePath | bytes | bytearray | memoryview | io.IOBase) or is_pil_image(value)


def with_hashes(messages: list[Any], files: dict[str, str]) -> list[Any]:
    """The messages with each file as a part that holds its hash. The data is added to `files`."""
    return [_message_with_hashes(message, files) for message in messages]


def holds_files(messages: list[Any]) -> bool:
    """Whether any of the messages that `with_hashes` made has a file, be it only by its address."""
    contents = (message.get("content") for message in messages if isinstance(message, dict))
    parts = (part for content in contents if isinstance(content, list) for part in content)
    return any(part.get("type") in ("image_url", "file", "input_audio") for part in parts)


def with_data(plain: Any, files: Mapping[str, str]) -> Any:
    """What `with_hashes` made, as it is sent."""
    if isinstance(plain, dict):
        return {key: with_data(item, files) for key, item in plain.items()}
    if isinstance(plain, list):
        return [with_data(item, files) for item in plain]
    return files.get(plain, plain) if isinstance(plain, str) else plain


def _message_with_hashes(message: Any, files: dict[str, str]) -> Any:
    content = message.get("content") if isinstance(message, Mapping) else None
    if content is None or isinstance(content, str):
        return message
    items = content if isinstance(content, list | tuple) else [content]
    return {**message, "content": [_hashed(part, files) for item in items for part in _parts_of(item, files)]}


def _parts_of(item: Any, files: dict[str, str]) -> list[Part]:
    if isinstance(item, Mapping):
        if part := _file_part(item):
            return [part]
        if item.get("type") == "tool_result":
            return [_message_with_hashes(item, files)]
        if "type" in item and not is_file(item.get("text")):
            return [dict(item)]
    attachments = PromptFiles()
    content = attachments.content(attachments.text_of(item))
    return [{"type": "text", "text": content}] if isinstance(content, str) else content


def _hashed(part: Part, files: dict[str, str]) -> Part:
    kind = part.get("type")
    field = {"image_url": "url", "file": "file_data", "input_audio": "data"}.get(str(kind))
    if field is None or not isinstance(source := part.get(str(kind)), Mapping):
        return part
    data = source.get(field)
    if not isinstance(data, str) or data.startswith(("http://", "https://", "gs://")):
        return part
    header = _DATA_URL.match(data)
    content = _decoded(data[header.end() :] if header else data)
    address = f"data:{media_type_of(content) or 'audio'};sha256,{hashlib.sha256(content).hexdigest()}"
    files[address] = data
    return {**part, str(kind): {**source, field: address}}


def _file_part(part: Mapping[str, Any]) -> Part | None:
    """A provider's part that holds or names a file, in OpenAI's chat format. None for any other dict."""
    if is_reference(part):
        raise UnsendableFileError(
            f"Only the hash of this {part['media_type']} file is at hand, so a model cannot be shown it. "
            "Run the task again."
        )
    kind, source = part.get("type"), part.get("source")
    inline = part.get("inline_data") or part.get("inlineData")
    if kind in ("image_url", "input_image") and part.get("image_url"):
        given = part["image_url"]
        options = dict(given) if isinstance(given, Mapping) and "type" not in given else {"url": given}
        found = _part_at(options.pop("url", None))
        if detail := part.get("detail"):
            options["detail"] = detail
        found.get("image_url", {}).update(options)
    elif kind in ("file", "input_file") and (openai_file := _openai_file_part(part)):
        found = openai_file
    elif kind in ("image", "document") and isinstance(source, Mapping) and source.get("type") == "base64":
        found = _part_from_base64(source.get("data"))
    elif kind in ("image", "document") and isinstance(source, Mapping) and source.get("type") == "url":
        found = _part_at(source.get("url"))
        if kind == "document" and "image_url" in found:
            found = {"type": "file", "file": {"file_id": source["url"], "format": PDF}}
    elif kind in ("image", "file") and _has_media_type(part) and (part.get("base64") or part.get("data")):
        # LangChain's and MCP's parts.
        found = _part_from_base64(part.get("base64") or part["data"])
    elif isinstance(inline, Mapping) and "data" in inline:
        found = _part_from_base64(inline["data"])
    elif kind == "input_audio" and isinstance(part.get("input_audio"), Mapping):
        found = dict(part)
    else:
        return None
    return found | {key: part[key] for key in ("cache_control",) if key in part}


def _points_to_upload(part: Mapping[str, Any]) -> bool:
    source = part.get("source") or part.get("file_data") or part.get("fileData") or part
    if not isinstance(source, Mapping):
        return False
    is_media = part.get("type") in ("image", "input_image", "document")
    return bool(
        (is_media and source.get("file_id")) or (source is not part and source.keys() & _GEMINI_URI_KEYS)
    )


def _has_media_type(part: Mapping[str, Any]) -> bool:
    return any(key in part for key in ("mime_type", "mimeType", "media_type"))


def _openai_file_part(part: Mapping[str, Any]) -> Part:
    """Empty if the dict only happens to have the type "file"."""
    details = part.get("file", part)
    if not isinstance(details, Mapping):
        return {}
    if not details.get("file_data"):
        address = details.get("file_id") or details.get("file_url")
        return {"type": "file", "file": {"file_id": address}} if address else {}
    found = _part_from_base64(details["file_data"])
    if "file" in found and details.get("filename"):
        found["file"]["filename"] = details["filename"]
    return found


def _part_at(address: Any) -> Part:
    if not isinstance(address, str) or address.startswith("data:"):
        return _part_from_base64(address)
    if not address.startswith(("http://", "https://", "gs://")):
        raise UnsendableFileError(
            f"The image's address {show(address)} is neither a web address nor a data: address, and text "
            "is never opened as a path. For a file on this machine, pass File(path)."
        )
    return {"type": "image_url", "image_url": {"url": address}}


def _data_url_part(text: Any) -> Part | None:
    return _part_from_base64(text) if isinstance(text, str) and _spells_file(text) else None


def _spells_file(text: str) -> bool:
    return bool(_DATA_URL.match(text) or _BARE_BASE64.fullmatch(text))


def is_pixels(value: Any) -> bool:
    """Whether the value is an array with an image's shape or type."""
    shape = getattr(value, "shape", None) if hasattr(type(value), "__array__") else None
    if not isinstance(shape, tuple) or len(shape) < 2:
        return False
    has_channels = len(shape) > 2 and any(
        channels in (1, 3, 4) and min(sides) >= 8
        for channels, sides in ((shape[-1], shape[-3:-1]), (shape[-3], shape[-2:]))
    )
    return has_channels or str(getattr(value, "dtype", "")).endswith("uint8")


def _refuse_pixels(value: Any) -> None:
    """An array does not say its order of channels or its range, so no image is guessed from it."""
    if is_pixels(value):
        raise UnsendableFileError(
            f"An array of shape {tuple(value.shape)} looks like an image, but would be sent as numbers. "
            "For the picture pass PIL.Image.fromarray(array), and for the numbers array.tolist()."
        )


def _part_from_base64(data: Any) -> Part:
    if isinstance(data, Mapping) and (part := _file_part(data)):
        # `text_of` has already made a part of the bytes that stood here.
        return part
    if isinstance(data, str):
        data = _decoded(data.partition(",")[2] if data.startswith("data:") else data)
    if not is_file(data):
        raise UnsendableFileError(f"A message part holds {show(data)} where a file's data should be.")
    return _part_with(data)


def _decoded(text: str) -> bytes:
    try:
        # Google's SDK writes the URL-safe alphabet.
        return base64.b64decode("".join(text.split()) + "==", altchars=b"-_")
    except ValueError:
        raise UnsendableFileError(f"A message part's data is not base64: {show(text)}.") from None


def _part_with(file: Any) -> Part:
    content = _content_of(file)
    media_type = media_type_of(content)
    if media_type != PDF and media_type not in _IMAGE_TYPES:
        raise UnsendableFileError(_why_unsendable(file, content, media_type))
    if media_type != PDF:
        content = as_viewers_show(content)
        media_type = media_type_of(content)
    address = f"data:{media_type};base64,{base64.b64encode(content).decode()}"
    if media_type == PDF:
        # OpenAI requires a name. The file's own could give the answer away, and would change the cache key.
        return {"type": "file", "file": {"filename": "document.pdf", "file_data": address}}
    return {"type": "image_url", "image_url": {"url": address}}


def _content_of(file: Any) -> bytes:
    if isinstance(file, PurePath):
        return _read(Path(file))
    if isinstance(file, io.BytesIO):
        return file.getvalue()
    if isinstance(file, io.IOBase):
        raise UnsendableFileError("An open file cannot be sent to a model. Pass File(path), or its bytes.")
    return as_png(file) if is_pil_image(file) else bytes(file)


def _read(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise UnsendableFileError(f"{path} is not a file. To send a path as text, pass str(path).")
        if path.stat().st_size > limits.RECORD_BYTES:
            raise UnsendableFileError(f"{path.name} is over {limits.RECORD_BYTES >> 20} MB. Make it smaller.")
        with untracked():
            return path.read_bytes()
    except OSError as problem:
        raise UnsendableFileError(f"Cannot read {path}: {problem.strerror}.") from None


def _why_unsendable(file: Any, content: bytes, media_type: str | None) -> str:
    if isinstance(file, PurePath):
        subject, remedy = file.name, "For its text pass path.read_text(), and for its name str(path)."
    else:
        subject, remedy = f"A value of {len(content):,} bytes", "If it is text, decode it."
    if media_type:
        return f"{subject} is {media_type}, which cannot be sent. {_WHAT_CAN_BE_SENT} Convert it."
    return f"{subject} is no image or PDF, so it cannot be sent. {_WHAT_CAN_BE_SENT} {remedy}"
