"""Applications on real clients, with no line of ours. Each has `WAYS`: functions of a question, by name."""

OPENAI = """
import openai
client, later = openai.OpenAI(base_url=URL + "/v1"), openai.AsyncOpenAI(base_url=URL + "/v1")
def ask(text): return {"model": "gpt-4o-mini", "messages": [{"role": "user", "content": text}]}
def said(chunk): return chunk.choices[0].delta.content or ""

async def chat_async(text): return (await later.chat.completions.create(**ask(text))).choices[0].message.content
async def stream_async(text): return "".join([said(c) async for c in await later.chat.completions.create(**ask(text), stream=True)])
async def raw_stream_async(text):
    async with later.responses.with_streaming_response.create(model="gpt-4o-mini", input=text, stream=True) as raw:
        return "".join([getattr(event, "delta", "") async for event in await raw.parse()])

WAYS = {
    "chat": lambda text: client.chat.completions.create(**ask(text)).choices[0].message.content,
    "stream": lambda text: "".join(map(said, client.chat.completions.create(**ask(text), stream=True))),
    "responses": lambda text: client.responses.create(model="gpt-4o-mini", input=text).output_text,
    "stored prompt": lambda text: client.responses.create(prompt={"id": "pmpt_1", "variables": {"q": text}}).output_text,
    "embeddings": lambda text: client.embeddings.create(model="text-embedding-3-small", input=text).data[0].embedding,
    "chat async": chat_async, "stream async": stream_async, "raw stream async": raw_stream_async,
}
"""
ANTHROPIC = """
import anthropic
client, later = anthropic.Anthropic(base_url=URL), anthropic.AsyncAnthropic(base_url=URL)
def ask(text): return {"model": "claude-haiku-4-5", "max_tokens": 9, "messages": [{"role": "user", "content": text}]}

def stream(text):
    with client.messages.stream(**ask(text)) as events:
        return "".join(events.text_stream)
async def message_async(text): return (await later.messages.create(**ask(text))).content[0].text
async def stream_async(text):
    async with later.messages.stream(**ask(text)) as events:
        return await events.get_final_text()

WAYS = {
    "message": lambda text: client.messages.create(**ask(text)).content[0].text,
    "raw": lambda text: client.messages.with_raw_response.create(**ask(text)).parse().content[0].text,
    "stream": stream, "message async": message_async, "stream async": stream_async,
}
"""
GEMINI = """
from google import genai
client = genai.Client(http_options={"base_url": URL})
def ask(text): return {"model": "gemini-2.5-flash", "contents": text}

async def generate_async(text): return (await client.aio.models.generate_content(**ask(text))).text
async def stream_async(text): return "".join([c.text or "" async for c in await client.aio.models.generate_content_stream(**ask(text))])

WAYS = {
    "generate": lambda text: client.models.generate_content(**ask(text)).text,
    "stream": lambda text: "".join(c.text or "" for c in client.models.generate_content_stream(**ask(text))),
    "generate async": generate_async, "stream async": stream_async,
}
"""
BEDROCK = """
import boto3
client = boto3.client("bedrock-runtime", region_name="us-east-1", endpoint_url=URL)
def ask(text): return {"modelId": "amazon.nova-lite-v1:0", "messages": [{"role": "user", "content": [{"text": text}]}]}
def said(event): return event.get("contentBlockDelta", {}).get("delta", {}).get("text", "")

WAYS = {
    "converse": lambda text: client.converse(**ask(text))["output"]["message"]["content"][0]["text"],
    "stream": lambda text: "".join(map(said, client.converse_stream(**ask(text))["stream"])),
}
"""
LITELLM = """
import litellm
def ask(text, model="gpt-4o-mini", base="/v1"): return {"model": model, "api_base": URL + base, "messages": [{"role": "user", "content": text}]}
def claude(text): return ask(text, "anthropic/claude-haiku-4-5", "")
def said(chunk): return chunk.choices[0].delta.content or ""

async def completion_async(text): return (await litellm.acompletion(**ask(text))).choices[0].message.content
async def stream_async(text): return "".join([said(c) async for c in await litellm.acompletion(**claude(text), stream=True)])

WAYS = {
    "completion": lambda text: litellm.completion(**claude(text)).choices[0].message.content,
    "stream": lambda text: "".join(map(said, litellm.completion(**ask(text), stream=True))),
    "completion async": completion_async, "stream async": stream_async,
}
"""
SDKS = {"openai": OPENAI, "anthropic": ANTHROPIC, "gemini": GEMINI, "bedrock": BEDROCK, "litellm": LITELLM}

# The eval for any of them, saved as app.py. Each case is one of its ways.
EVAL = """
from app import WAYS
from mcp_evals import Eval

Eval("ways", data=[{"input": name} for name in WAYS], task=lambda name: WAYS[name](name), scorers=[lambda output: bool(output)])
"""
KEYS = {
    "OPENAI_API_KEY": "test-openai-key-1",
    "ANTHROPIC_API_KEY": "test-anthropic-key-2",
    "GEMINI_API_KEY": "test-gemini-key-3",
    "AWS_ACCESS_KEY_ID": "test-aws-id-4",
    "AWS_SECRET_ACCESS_KEY": "test-aws-secret-5",
}
# So that no client looks anywhere but on loopback, or at this machine's own settings.
OFFLINE = {
    "LITELLM_LOCAL_MODEL_COST_MAP": "True",
    "LITELLM_OFFLINE_MODE": "true",
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": "absent",
    "AWS_SHARED_CREDENTIALS_FILE": "absent",
    "OPENAI_AGENTS_DISABLE_TRACING": "1",
}


def two_spenders(folder):
    """An eval for two workers. Each spends $6 once both are under way, and its other cases are free."""
    return f"""
        from pathlib import Path
        from mcp_evals import record_usage
        folder = Path({str(folder)!r})

        def task(n):
            if not (mark := folder / f"spender-{{os.getpid()}}").exists():
                mark.touch()
                while len(list(folder.glob("spender-*"))) < 2:
                    time.sleep(0.01)
                record_usage(model="m", cost_usd=6)
            time.sleep(0.02)

        Eval("e", data=[Case(n, None) for n in range(1000)], task=task, scorers=[scorers.exact_match()], concurrency=2)
    """
