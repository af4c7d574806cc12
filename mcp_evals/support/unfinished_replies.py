"""Results of LlamaIndex and the Agents SDK that are no iterators, and are empty until they are read."""

from typing import Any


def _is_unfinished(reply: Any) -> bool:
    return type(reply).__name__ == "StreamingAgentChatResponse"


def finished(reply: Any) -> Any:
    if _is_unfinished(reply) and reply.chat_stream is not None:
        for _ in reply.response_gen:
            pass
    return reply


async def finished_async(reply: Any) -> Any:
    if _is_unfinished(reply) and reply.achat_stream is not None:
        async for _ in reply.async_response_gen():
            pass
    elif type(reply).__name__ == "RunResultStreaming" and not reply.is_complete:
        async for _ in reply.stream_events():
            pass
    return reply
