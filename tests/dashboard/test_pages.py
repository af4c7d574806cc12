import json
from urllib.parse import parse_qs, urlsplit

import pytest

from tests.support.logs import SESSION, reply, result, spawn, used, user, write_log

HOSTILE = """</pre></td></title>"'><script>window.hacked=1</script><img src=x onerror="window.hacked=1"><blink>{{7*7}}"""


def stays_text(page):
    assert page.evaluate(
        "[window.hacked, document.querySelectorAll('blink, body script, img[src=x]').length]"
    ) == [None, 0], page.url


@pytest.fixture
def hostile_history(project, scripted):
    scripted.say('{"reason": "<blink>", "score": 0.9}')
    project.write_eval(f"""
        import mcp_evals, pydantic
        H = {HOSTILE!r}
        class Knobs(pydantic.BaseModel):
            mode: str = H
        knobs = mcp_evals.flags("knobs", Knobs)

        @mcp_evals.span(H)
        def task(text):
            print(H), fact(H, H), mcp_evals.prompt("<blink>", H)
            if text == "crash":
                raise ValueError(H)
            return H + knobs.mode * (text != "flips")  + "!" * (text == "flips" and knobs.mode == "b")

        def raises(input): return 1 / (input != "error") and None
        named = scorer(lambda output, expected: Score(output == expected, H, {{H: H}}), name=H)
        cases = [Case(H, H + "b", {{H: H}}, id=H), Case("flips", H), *(Case(text, H) for text in ("crash", "error"))]
        enrich = [mcp_evals.enricher(lambda: {{H: H}}, name=H)]
        judge = scorers.judge("Good.", **{scripted.endpoint()})
        Eval(H, data=cases, task=task, scorers=[named, raises, judge], enrich=enrich, trials=2, tags=[H], capability=H)
    """)
    project.cli("run", "--sweep", "knobs.mode=a,b", code=3)
    project.cli("run", code=3)
    scripted.say(json.dumps({"reason": HOSTILE, "choice": "A"}))
    swept = [run["id"] for run in project.json("history")["runs"][1:]]
    endpoint = scripted.endpoint()
    project.cli(
        "prefer",
        *swept,
        "--criterion",
        HOSTILE,
        "--model",
        endpoint["model"],
        env={"OPENAI_BASE_URL": endpoint["api_base"]},
    )
    project.cli("feedback", "--case", HOSTILE, "--thumbs", "down", "--reason", HOSTILE)
    project.cli("prompts", "add", "<blink>", "--content", HOSTILE + " more", "--note", HOSTILE)
    write_log(
        project.root / f"logs/{SESSION}.jsonl",
        [
            user(HOSTILE),
            *used(HOSTILE, command=HOSTILE),
            spawn("t"),
            result("t", "agentId: a1"),
            reply(HOSTILE),
        ],
        cwd="/<blink>",
    )
    write_log(project.root / f"logs/{SESSION}/subagents/agent-a1.jsonl", [user(HOSTILE), reply(HOSTILE)])
    project.cli("transcripts", "logs", "--scope", "both")
    project.python(f"""
        import mcp_evals
        H = {HOSTILE!r}
        with mcp_evals.span(H, input=H, tags={{H: H}}, attributes={{H: H}}, session_id=H) as span:
            mcp_evals.prompt("<blink>", H), mcp_evals.signal(H, 1), span.set_error(H)
            mcp_evals.online_eval(H, output=H, step=H, scorers=[{{H: mcp_evals.Score(0.5, H)}}])
    """)


def test_every_page_shows_hostile_text_as_text_in_a_narrow_window(project, hostile_history, serve, page):
    home = serve()
    page.set_viewport_size({"width": 380, "height": 800})
    waiting, seen, kinds = [home], set(), set()
    while waiting:
        address = waiting.pop()
        assert page.goto(address).status == 200, address
        stays_text(page)
        assert page.evaluate("document.documentElement.scrollWidth") <= 380, address
        parts = urlsplit(address).path.split("/")[1:]
        kinds.add("/".join("ID" if place == 1 else part for place, part in enumerate(parts)))
        links = set(
            page.eval_on_selector_all(
                "a[href]:not([download])",
                "links => links.map(a => new URL(a.getAttribute('href'), location).href.split('#')[0])",
            )
        )
        assert all(link.startswith(home) for link in links)
        # Filters combine without end, so a link is followed only if its path or one of its fields is new.
        for link in sorted(links):
            path, query = urlsplit(link)[2:4]
            fields = {(path, None), *((path, name) for name in parse_qs(query))}
            fields |= {(path, query)} if path.endswith("/case") else set()
            waiting += [link] if fields - seen else []
            seen |= fields
    assert kinds == {
        "",
        "eval",
        "runs",
        "runs/ID",
        "runs/ID/case",
        "runs/ID/transcript",
        "compare",
        "sweeps/ID",
        "traces",
        "traces/ID",
        "prompts",
        "prompt",
        "agreement",
        "runs/ID/review",
        "review",
        "preferences",
        "preferences/ID",
        "logs",
    }
    run = project.json("history")["runs"][1]["id"]
    project.cli("export", run, "-o", "run.html")
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((project.root / "run.html").as_uri())
    stays_text(page)
    assert HOSTILE in page.text_content("h1")
    assert len(requests) == 1


def test_a_person_searches_gives_feedback_and_compares(project, serve, page):
    home = serve()
    for path in ("", "runs", "traces", "prompts", "agreement", "preferences", "logs"):
        page.goto(home + path)
        assert " yet" in page.text_content(".empty h2")
    project.write_eval("""
        def task(n):
            return f"answer {n}"
        Eval("e", data=[Case(n, f"answer {n}" if n else "answer zero") for n in range(60)], task=task, scorers=[scorers.exact_match()])
    """)
    first = project.run()["id"]
    page.goto(f"{home}runs/{first}")
    page.click("a[rel=next]")
    assert "51 to 60 of 60" in page.text_content(".pager")
    page.keyboard.press("/")
    page.keyboard.type("zero")
    with page.expect_navigation():
        page.keyboard.press("Enter")
    page.click("#cases td a")
    assert (page.text_content("pre del"), page.text_content("pre ins")) == ("zero", "0")
    page.fill("[name=score]", "1")
    with page.expect_navigation():
        page.click("text=Thumbs up")
    assert "from a person: thumbs up · exact_match should be 1" in page.text_content("main")
    light = page.evaluate("getComputedStyle(document.body).backgroundColor")
    page.click("#theme")
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") != light
    page.goto(f"{home}runs/{project.here.run()['id']}")
    page.click(f"text=Compare with {first}")
    assert page.text_content(".head .badge") == "identical"
