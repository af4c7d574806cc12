"""Projects as people write them with each framework, and a check that `scaffold` and `run` need no edit."""

import json
import re
import textwrap
from typing import NamedTuple

from tests.support.scripted import Say
from tests.support.wires import TOKENS

CAPITALS = {"France": "Paris", "Peru": "Lima", "Kenya": "Nairobi", "Norway": "Oslo"}
# The last right answer is wrong on purpose, so that a scorer which passes everything shows.
QUESTIONS = [
    {"question": f"What is the capital of {country}?", "expected": city.replace("Oslo", "Bergen"), "user": 7}
    for country, city in CAPITALS.items()
]
# Only an agent that remembers the first turn can answer the second.
CONVERSATIONS = [
    {"turns": [row["question"], "Say it again."], "expected": row["expected"], "user": 7} for row in QUESTIONS
]
TWO_INPUTS = [{"style": "short", **row} for row in QUESTIONS]


def model(body):
    """It calls the tool once if it is offered, and refuses a request that holds two cases."""
    text = json.dumps(body)
    cities = [city for country, city in CAPITALS.items() if f"capital of {country}?" in text]
    answer = f"It is {cities[0]}." if len(cities) == 1 else "I am confused."
    tools = json.dumps(body.get("tools", []))
    if "look_up" in tools and "shipped" not in text:
        return Say("", [("look_up", {"order": "A-1"})])
    if "final_answer" in tools:
        return Say("", [("final_answer", {"answer": answer})])
    if "final_result" in tools:
        return Say("", [("final_result", {"city": cities[0], "is_sure": True})])
    if "<code>" in text:
        return f"<code>\nlook_up(order='A-1')\nfinal_answer({answer!r})\n</code>"
    if "Output format" in text:
        asked = re.findall(r"</(\w+)>", text.rpartition("Output format")[2].partition('"')[0])
        return "\n".join(
            f"<{name}>{answer if name in ('answer', 'city') else 'Easy.'}</{name}>" for name in asked
        )
    return answer


class Sample(NamedTuple):
    target: str
    files: dict
    rows: list = QUESTIONS
    has_tool: bool = False
    options: tuple = ()


TOOL = '''
def look_up(order: str) -> str:
    """Finds an order.

    Args:
        order: Its number.
    """
    return "shipped"
'''
CHAT = "from langchain_openai import ChatOpenAI\nllm = ChatOpenAI(model='gpt-4o-mini')\n"
OPENAI = """
from openai import OpenAI
client = OpenAI()
def complete(messages):
    return client.chat.completions.create(model="gpt-4o-mini", messages=messages).choices[0].message.content
"""
GRAPH = {
    "backend/langgraph.json": "{}",
    "backend/src/agent/__init__.py": "",
    "backend/src/agent/llm.py": OPENAI,
    "backend/src/agent/graph.py": """
        from dataclasses import dataclass
        from langchain_core.messages import convert_to_openai_messages
        from langgraph.checkpoint.memory import MemorySaver
        from langgraph.graph import MessagesState, StateGraph
        from .llm import complete
        @dataclass
        class Context:
            user: int
            tone: str = "plain"
        def chat(state, runtime):
            assert runtime.context == Context(7)
            return {"messages": [("ai", complete(convert_to_openai_messages(state["messages"])))]}
        builder = StateGraph(MessagesState, context_schema=Context)
        builder.add_node(chat).set_entry_point("chat")
        graph = builder.compile(checkpointer=MemorySaver())
    """,
}
OWN_STATE = {
    "service/app/__init__.py": "",
    "service/app/llm.py": OPENAI,
    "service/app/rag.py": """
        from typing import TypedDict
        from langgraph.graph import StateGraph
        from app.llm import complete
        class State(TypedDict):
            documents: list[str]
            user_question: str
            city: str
            generation: str
        async def generate(state):
            said = complete([{"role": "user", "content": state["user_question"]}])
            return {"documents": [*state["documents"], "Bergen"], "generation": said, "city": said[6:-1]}
        async def build_graph(debug=False):
            workflow = StateGraph(State)
            workflow.add_node(generate).set_entry_point("generate")
            return workflow.compile()
    """,
}
CREATE_AGENT = f"{CHAT}{TOOL}from langchain.agents import create_agent\nagent = create_agent(llm, [look_up])"
CHAIN = f"""{CHAT}
from langchain_core.output_parsers import StrOutputParser
from langchain_core.prompts import ChatPromptTemplate, MessagesPlaceholder
prompt = ChatPromptTemplate.from_template("Be {{style}}. {{question}}")
chain = prompt | llm | StrOutputParser()
chat = ChatPromptTemplate([MessagesPlaceholder("chat_history"), ("human", "{{input}}")]) | llm
"""
AGENTS = """
from dataclasses import dataclass
from agents import Agent, RunContextWrapper, function_tool
from llm import complete
@dataclass
class Shopper:
    user: int
@function_tool
def look_up(context: RunContextWrapper[Shopper], order: str) -> str:
    return "shipped" if context.context.user == 7 else "unknown"
agent = Agent(name="support", model="gpt-4o-mini", tools=[look_up], instructions=lambda context, agent: nothing_is_queued())
def nothing_is_queued():
    from agents.tracing.processors import default_processor
    assert default_processor()._queue.empty(), "a trace is waiting to be sent to OpenAI"
    return "Help."
@function_tool
def ask(question: str, style: str) -> str:
    return complete([{"role": "user", "content": question + style}])
"""
PYDANTIC_AI = """
from dataclasses import dataclass
from pydantic import BaseModel
from pydantic_ai import Agent, RunContext
class Orders:
    status = "shipped"
@dataclass
class Deps:
    user: int
    orders: Orders
agent = Agent("openai-chat:gpt-4o-mini", deps_type=Deps)
@agent.tool
def look_up(context: RunContext[Deps], order: str) -> str:
    return context.deps.orders.status
class Place(BaseModel):
    city: str
    is_sure: bool
typed = Agent("openai-chat:gpt-4o-mini", output_type=Place)
"""
DSPY = """
import os, dspy
dspy.configure(lm=dspy.LM("openai/gpt-4o-mini", api_base=os.environ["OPENAI_BASE_URL"]))
qa = dspy.ChainOfThought("style, question -> answer")
class Talk(dspy.Signature):
    question: str = dspy.InputField()
    history: dspy.History = dspy.InputField()
    answer: str = dspy.OutputField()
chat = dspy.Predict(Talk)
class Geographer(dspy.Module):
    def __init__(self):
        self.find = dspy.Predict("question -> city")
    def forward(self, question):
        return dspy.Prediction(notes="Bergen", city=self.find(question=question).city)
"""
LLAMA_INDEX = f"""{TOOL}
import os
from llama_index.core import Document, SummaryIndex
from llama_index.core.agent.workflow import FunctionAgent
from llama_index.core.chat_engine import SimpleChatEngine
from llama_index.core.workflow import StartEvent, StopEvent, Workflow, step
from llama_index.llms.openai import OpenAI
llm = OpenAI(model="gpt-4o-mini", api_base=os.environ["OPENAI_BASE_URL"])
agent = FunctionAgent(tools=[look_up], llm=llm, streaming=False)
chat = SimpleChatEngine.from_defaults(llm=llm)
engine = SummaryIndex([Document(text="Bergen is wet.")]).as_query_engine(llm=llm)
class Flow(Workflow):
    @step
    async def answer(self, event: StartEvent) -> StopEvent:
        return StopEvent(result=str(await llm.acomplete(event.query)))
"""
SMOLAGENTS = f"""
from mcp_evals import wrap
from smolagents import CodeAgent, OpenAIServerModel, ToolCallingAgent, tool
@tool{TOOL}
agent = ToolCallingAgent([wrap(look_up)], OpenAIServerModel("gpt-4o-mini"))
coder = CodeAgent([look_up], OpenAIServerModel("gpt-4o-mini"))
def ask(question: str) -> str:
    return agent.run(question)
"""
DJANGO = {
    "web/manage.py": 'import os\nos.environ.setdefault("DJANGO_SETTINGS_MODULE", "config.settings")',
    "web/config/settings.py": """
        SECRET_KEY = "for tests"
        INSTALLED_APPS = ["django.contrib.contenttypes", "django.contrib.auth", "desk"]
    """,
    "web/desk/__init__.py": "",
    "web/desk/models.py": "from django.db import models\nclass Ticket(models.Model): ...",
    "web/desk/llm.py": OPENAI,
    "web/desk/views.py": """
        import json
        from django.http import JsonResponse, StreamingHttpResponse
        from django.views import View
        from django.views.decorators.http import require_POST
        from desk.llm import complete
        from .models import Ticket
        def answer(question):
            return complete([{"role": "user", "content": question}])
        @require_POST
        def ask(request):
            sent = json.loads(request.body)
            if request.user.is_authenticated or not sent.get("message"):
                return JsonResponse({"error": "Ask something."}, status=400)
            return JsonResponse({"reply": answer(sent.get("message")), "office": "Bergen"})
        class Stream(View):
            async def post(self, request):
                request.session["asked"] = request.POST["q"]
                return StreamingHttpResponse(answer(request.POST["q"]).partition(" "))
    """,
}
REST_VIEW = """
from rest_framework.decorators import api_view
from rest_framework.response import Response
from desk.views import answer
@api_view(["GET"])
def search(request):
    return Response({"result": answer(request.query_params.get("q", ""))})
"""
CITIES = [{"question": row["question"], "city": row["expected"]} for row in QUESTIONS]


def _in_one_file(name, source, **others):
    return Sample(f"app.py:{name}", {"app.py": source, "llm.py": OPENAI}, **others)


SAMPLES = {
    "langgraph": Sample("backend/src/agent/graph.py:graph", GRAPH),
    "langgraph-turns": Sample("backend/src/agent/graph.py:graph", GRAPH, CONVERSATIONS),
    "langgraph-state": Sample("service/app/rag.py:build_graph", OWN_STATE),
    "langgraph-key": Sample("service/app/rag.py:build_graph", OWN_STATE, CITIES),
    "langchain-agent": _in_one_file("agent", CREATE_AGENT, rows=CONVERSATIONS, has_tool=True),
    "langchain-chain": _in_one_file("chain", CHAIN, rows=TWO_INPUTS),
    "langchain-turns": _in_one_file("chat", CHAIN, rows=CONVERSATIONS),
    "agents-agent": _in_one_file("agent", AGENTS, has_tool=True),
    "agents-turns": _in_one_file("agent", AGENTS, rows=CONVERSATIONS, has_tool=True),
    "agents-tool": _in_one_file("ask", AGENTS, rows=TWO_INPUTS),
    "pydantic-ai-turns": _in_one_file("agent", PYDANTIC_AI, rows=CONVERSATIONS, has_tool=True),
    "pydantic-ai-typed": _in_one_file("typed", PYDANTIC_AI, rows=CITIES),
    "dspy-predict": _in_one_file("qa", DSPY, rows=TWO_INPUTS),
    "dspy-turns": _in_one_file("chat", DSPY, rows=CONVERSATIONS),
    "dspy-probe": _in_one_file("Geographer", DSPY, options=("--probe",)),
    "llama-index-agent": _in_one_file("agent", LLAMA_INDEX, rows=CONVERSATIONS, has_tool=True),
    "llama-index-chat": _in_one_file("chat", LLAMA_INDEX, rows=CONVERSATIONS),
    "llama-index-query": _in_one_file("engine", LLAMA_INDEX),
    "llama-index-workflow": _in_one_file("Flow", LLAMA_INDEX),
    "smolagents-turns": _in_one_file("agent", SMOLAGENTS, rows=CONVERSATIONS, has_tool=True),
    "smolagents-code": _in_one_file("coder", SMOLAGENTS, has_tool=True),
    "smolagents-function": _in_one_file("ask", SMOLAGENTS, has_tool=True),
    "django-function": Sample("web/desk/views.py:answer", DJANGO),
    "django-view": Sample("web/desk/views.py:ask", DJANGO),
    "django-class": Sample("desk.views:Stream", DJANGO),
    "django-rest": Sample("web/desk/api.py:search", DJANGO | {"web/desk/api.py": REST_VIEW}),
}


def check_first_result(sample, folder, server, command):
    """`command` runs mcp-evals in the folder, against the server, and returns its JSON."""
    for name, text in {**sample.files, "cases.jsonl": "\n".join(map(json.dumps, sample.rows))}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(textwrap.dedent(text))
    server.say(model)
    columns = ("--expected", "city") if sample.rows is CITIES else ()
    made = command("scaffold", sample.target, "--data", "cases.jsonl", *columns, *sample.options)
    assert not made["to_fill_in"], made
    server.requests.clear()
    outcome = command("run")
    assert outcome["runs"], (outcome["problems"], made["source"])
    (run,) = outcome["runs"]
    assert (run["cases"]["passed"], run["cases"]["failed"]) == (3, 1), (run["groups"], server.requests[-1:])
    assert run["tokens"] == len(server.requests) * TOKENS and run["cost_usd"] > 0, run["usage"]
    # The probe asked the first question already, so a framework's own cache would answer it now.
    assert len(server.requests) + run["cached_calls"] >= len(sample.rows), "a case made no call"
    for case in command("results")["cases"] if sample.has_tool else ():
        assert "look_up" in json.dumps(case["trials"][0]["spans"]), "the trace has no call of the tool"
    return made, run
