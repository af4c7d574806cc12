"""Calls from a project whose environment has no packages at all."""

from tests.support.environments import Environment
from tests.support.scripted import Fail, Say


def test_every_kind_of_call_works_and_contacts_only_the_endpoint(project, scripted, monkeypatch):
    Environment(project.root / ".venv")
    for name in ("OPENAI_API_KEY", "ANTHROPIC_API_KEY"):
        monkeypatch.delenv(name)
    # Every process of the run loads this, the one that holds litellm too.
    project.write(
        "audit/sitecustomize.py",
        f"""
        import sys
        def record(event, arguments):
            if event == "socket.getaddrinfo" or (event == "socket.connect" and isinstance(arguments[1], tuple)):
                host = arguments[1][0] if event == "socket.connect" else arguments[0]
                print(host, "litellm" in sys.modules, file=open({str(project.root / "hosts")!r}, "a"))
        sys.addaudithook(record)
    """,
    )
    monkeypatch.setenv("PYTHONPATH", str(project.root / "audit"))
    endpoints = [scripted.endpoint(provider) for provider in ("openai", "anthropic")]
    project.write_eval(f"""
        import os
        from typing import Literal
        from mcp_evals import estimate_cost, llm
        os.environ.update(OPENAI_API_KEY="set-by-code-1", ANTHROPIC_API_KEY="set-by-code-2")
        ENDPOINTS = {endpoints!r}

        def weather(city: str, unit: Literal["C", "F"] = "C"): ...

        def task(number):
            endpoint = ENDPOINTS[number]
            try:
                llm.complete("refuse", **endpoint)
            except llm.ModelError as error:
                refused = "too long" in str(error)
            return [
                refused,
                llm.complete("hi", **endpoint),
                list(llm.complete("hi", stream=True, **endpoint)),
                llm.complete("hi", tools=[weather], **endpoint).tool_calls[0].arguments,
                llm.embed("hi", model="openai/text-embedding-3-small", api_base=ENDPOINTS[0]["api_base"]),
                estimate_cost("claude-3-5-haiku-latest", 1000) > 0,
                sorted({{"aiohttp", "litellm", "pydantic", "genai_prices"}} & sys.modules.keys()),
            ]

        expected = [True, "hello", ["he", "llo"], {{"city": "Oslo"}}, [1, 0], True, []]
        judges = [scorers.judge("Polite?", name=f"judge{{n}}", **one) for n, one in enumerate(ENDPOINTS)]
        Eval("e", data=[Case(n, expected) for n in (0, 1)], task=task, scorers=[scorers.exact_match(), *judges])
    """)

    def answer(body):
        if "Polite?" in str(body):
            return '{"reason": "fine", "score": 1}'
        if "refuse" in str(body):
            return Fail(400, "too long")
        return Say(tools=[("weather", {"city": "Oslo"})]) if body.get("tools") else "hello"

    scripted.say(answer)
    made = project.run()
    assert made["cases"]["passed"] == 2, made["groups"]
    assert made["cost_usd"] > 0
    assert set(project.lines("hosts")) - {"127.0.0.1 False"} == {"127.0.0.1 True"}
    offered = [
        body["tools"][0]["function"] for body in scripted.requests if "'function':" in str(body.get("tools"))
    ]
    assert offered[0]["parameters"]["required"] == ["city"]
    assert offered[0]["parameters"]["properties"]["unit"]["enum"] == ["C", "F"]
