"""aiohttp, which google-genai and litellm use for async calls."""

import asyncio
import functools
import inspect
import zlib
from http import HTTPStatus
from types import SimpleNamespace
from typing import Any

from mcp_evals.core.context import off_the_clock
from mcp_evals.metering.bodies import READ_ON_S
from mcp_evals.metering.call import MeteredCall
from mcp_evals.metering.intercepting import Post, as_bytes, intercept_async, is_written_in, metering_run
from mcp_evals.metering.patches import Function, Patches
from mcp_evals.metering.replay import HttpReply

_BUFFER_BYTES = 2**18


def install(aiohttp: Any, patches: Patches) -> None:
    patches.wrap(aiohttp.ClientSession, "_request", functools.partial(_around_request, aiohttp))


def _around_request(aiohttp: Any, request: Function) -> Function:
    async def metered_request(session: Any, method: str, str_or_url: Any, **options: Any) -> Any:
        def post() -> Post:
            headers = session._prepare_headers(options.get("headers")).items()
            # A middleware may sign the body after we have seen it.
            middlewares = options.get("middlewares") or getattr(session, "_middlewares", None)
            is_plain = is_written_in(request, "aiohttp") and not middlewares
            url = str(_url(session, str_or_url, options))
            return Post(url, headers, _body(session, options), "library" if is_plain else "application")

        run = metering_run() if method.upper() == "POST" else None
        call = await intercept_async(run, post, asyncio.sleep) if run else None
        if call is None:
            return await request(session, method, str_or_url, **options)
        if isinstance(call, HttpReply):
            response = _answered(aiohttp, session, _url(session, str_or_url, options), call)
        else:
            with call.sending():
                response = await request(session, method, str_or_url, **_to_send(session, options, call))
            await _watch(aiohttp, response, call, _decompresses(session, options) or bool(call.body_to_send))
            if call.must_send_again:
                response.release()
                return await metered_request(session, method, str_or_url, **options)
        await _raise_for_status(session, options, response)
        return response

    return metered_request


def _url(session: Any, given: Any, options: dict[str, Any]) -> Any:
    return session._build_url(given).update_query(options.get("params") or {})


def _body(session: Any, options: dict[str, Any]) -> bytes | None:
    data = options.get("data") if options.get("json") is None else session.json_serialize(options["json"])
    return as_bytes(data)


def _decompresses(session: Any, options: dict[str, Any]) -> bool:
    given = options.get("auto_decompress")
    return bool(session.auto_decompress if given is None else given)


def _to_send(session: Any, options: dict[str, Any], call: MeteredCall) -> dict[str, Any]:
    """An error status is raised afterwards, once the call has seen it."""
    sent = options | {"raise_for_status": False}
    if call.body_to_send:
        headers = session._prepare_headers(options.get("headers"))
        headers.popall("content-length", None)
        if options.get("json") is not None:
            headers.setdefault("Content-Type", "application/json")
        if not _decompresses(session, options):
            headers["Accept-Encoding"] = "identity"
        sent |= {"data": call.body_to_send, "json": None, "headers": headers}
    return sent


async def _raise_for_status(session: Any, options: dict[str, Any], response: Any) -> None:
    wanted = options.get("raise_for_status")
    wanted = session.raise_for_status if wanted is None else wanted
    if callable(wanted):
        await wanted(response)
    elif wanted:
        response.raise_for_status()


async def _watch(aiohttp: Any, response: Any, call: MeteredCall, is_decompressed: bool) -> None:
    """The application reads from a new reader, which a task fills from the real one."""
    call.got_headers(
        response.status, response.headers.items(), (lambda raw, _: raw) if is_decompressed else _inflate
    )
    if not type(response).__module__.startswith("aiohttp") and "content" not in vars(response):
        # A mock's response, which makes a new reader each time.
        call.is_mocked = True
        call.received(await response.content.read())
        call.ended()
        return
    source, reader = response.content, _reader(aiohttp)

    async def copy() -> None:
        try:
            while chunk := await source.readany():
                reader.feed_data(call.received(chunk))
            reader.feed_data(call.ended())
            reader.feed_eof()
        except Exception as error:
            call.finish(error)
            aiohttp.StreamReader.set_exception(reader, error)
        finally:
            call.finish()

    async def read_on() -> None:
        if copying.get_loop() is asyncio.get_running_loop() and call.awaits_more():
            with off_the_clock():
                await asyncio.wait([copying], timeout=READ_ON_S)

    def stop() -> None:
        """The application has closed the response. What has already arrived still counts."""
        if not source.exception():
            call.received(b"".join(source._buffer))
        call.finish()
        copying.cancel()

    copying = asyncio.create_task(copy())
    response.content, reader.on_closed = reader, stop
    call.read_on, call.read_on_async = (lambda: True), read_on
    if call.may_refuse_our_asking:
        await copying


def _inflate(raw: bytes, encoding: str) -> bytes:
    return zlib.decompressobj(zlib.MAX_WBITS | 32).decompress(raw)


def _reader(aiohttp: Any) -> Any:
    def nothing(*args: Any, **kwargs: Any) -> None:
        """The reader has no connection to slow down."""

    protocol = SimpleNamespace(
        _reading_paused=False, connected=True, pause_reading=nothing, resume_reading=nothing
    )
    return _reader_class(aiohttp)(protocol, _BUFFER_BYTES, loop=asyncio.get_running_loop())


@functools.cache
def _reader_class(aiohttp: Any) -> type:
    def set_exception(reader: Any, *error: Any) -> None:
        """A response calls this on its reader when it is closed or released."""
        if reader.on_closed and not reader.is_eof():
            reader.on_closed()
        aiohttp.StreamReader.set_exception(reader, *error)

    return type("StreamReader", (aiohttp.StreamReader,), {"set_exception": set_exception, "on_closed": None})


def _answered(aiohttp: Any, session: Any, url: Any, answer: HttpReply) -> Any:
    from multidict import CIMultiDict, CIMultiDictProxy

    known = {
        "request_info": aiohttp.RequestInfo(url, "POST", CIMultiDictProxy(CIMultiDict()), url),
        "traces": [],
        "loop": asyncio.get_running_loop(),
        "session": session,
        "stream_writer": SimpleNamespace(output_size=0),
    }
    # The constructor's arguments differ between versions, and those not known here may be None.
    names = list(inspect.signature(aiohttp.ClientResponse).parameters)[2:]
    response = session._response_class("POST", url, **{name: known.get(name) for name in names})
    response.version, response.status = aiohttp.HttpVersion11, answer.status
    response.reason = HTTPStatus(answer.status).phrase
    response._headers = CIMultiDictProxy(CIMultiDict(answer.headers))
    response._raw_headers = tuple((name.encode(), value.encode()) for name, value in answer.headers.items())
    response.content = _reader(aiohttp)
    response.content.feed_data(answer.body)
    response.content.feed_eof()
    return response
