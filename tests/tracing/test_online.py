import pytest

from mcp_evals import Dataset


@pytest.mark.quick
def test_sampling_precomputed_results_errors_and_waiting(project):
    done = project.python("""
        import asyncio, random, threading, mcp_evals
        from mcp_evals import Score, online_eval, scorer
        go = threading.Event()

        def slow(output): return go.wait(60)
        def broken(output): raise KeyError("x")
        async def later(input, output): return Score(0.5, reason=input + output)
        def named(name): return scorer(lambda output: True, name=name)

        with mcp_evals.span("outer") as outer:
            chosen = [slow, broken, later, (named("never"), 0), (named("long"), lambda output: len(output) > 9), {"known": 0.25}]
            pending = online_eval("support", input="a", output="b", scorers=chosen, step="reply")
        assert not pending.done()
        go.set()
        found = pending.result()
        assert {name: score.value for name, score in found.items()} == {"slow": 1, "broken": None, "later": 0.5, "known": 0.25}
        assert asyncio.run(mcp_evals.aonline_eval("support", output="b", scorers=[named("linked")], link=outer, wait=True)).done()
        assert online_eval("support", output="b", scorers=[(slow, 7)]).result() == {}
        random.seed(1)
        for n in range(400):
            online_eval("bulk", output=n, scorers=[(named("some"), 0.25)])
    """)
    assert "A sampling rate must be a number from 0 to 1" in done.stderr
    listed = project.json("traces", "--capability", "support")
    (trace,) = listed["traces"]
    assert (trace["name"], trace["input"], trace["output"]) == ("outer", "a", "b")
    assert {
        score["scorer"]: score["error"] or score["reason"] for score in trace["scores"] if score["value"] != 1
    } == {"broken": "KeyError: 'x'", "later": "ab", "known": None}
    assert {series["scorer"]: series["overall"]["errors"] for series in listed["online"]} == {
        "broken": 1,
        "known": 0,
        "later": 0,
        "linked": 0,
        "slow": 0,
    }
    assert 70 < project.json("traces", "--capability", "bulk")["online"][0]["overall"]["scored"] < 130


@pytest.fixture
def traced(project):
    project.python("""
        import mcp_evals
        for n in range(4):
            with mcp_evals.span("answer", input=f"q{n}", tags={"plan": "pro" if n % 2 else "free"}) as span:
                with mcp_evals.span("search", input=f"s{n}"): pass
                span.set_output(f"a{n}")
                mcp_evals.signal("stars", n)
                mcp_evals.online_eval("support", output=n, scorers=[{"fine": n != 2}])
                if n == 1:
                    mcp_evals.feedback(span, thumbs=False, expected="right", reason="wrong")
        mcp_evals.feedback(span.trace_id, thumbs="up")
    """)
    return project


@pytest.mark.quick
def test_traces_become_cases(traced):
    def inputs(*name, **filters):
        return [case.input for case in Dataset.from_traces(*name, **filters)]

    assert inputs() == inputs(since="1h") == ["q0", "q1", "q2", "q3"]
    assert inputs(until="1h") == []
    assert inputs("search", tag="plan=pro") == ["s1", "s3"]
    assert inputs(signal={"stars": lambda stars: stars > 1}, limit=1) == inputs(feedback="up") == ["q3"]
    assert inputs(score="fine") == inputs(score={"fine": 0}) == ["q2"]
    assert not any(case.has_expected for case in Dataset.from_traces("search"))
    traced.cli("traces", "--feedback", "down", "--export", "bad.jsonl")
    (case,) = Dataset.from_file(traced.root / "bad.jsonl")
    assert (case.input, case.expected, case.metadata["original_output"], case.metadata["corrected_by"]) == (
        "q1",
        "right",
        "a1",
        "person",
    )


@pytest.mark.anyio
async def test_an_agent_reads_traces_and_gives_feedback_as_a_model(traced):
    async with traced.server() as tools:
        assert "support · fine 0.750 [0.301, 0.954] (4 scored)" in await tools.text("results", traces=True)
        (trace,) = (await tools.json("results", traces=True, status="down"))["traces"]
        assert "from a model: thumbs up" in await tools.text(
            "feedback", completion=trace["id"][:12], thumbs="up"
        )
        shown = await tools.text("results", trace=trace["id"][:12])
        assert 'from a person: thumbs down · "wrong" · expected "right"' in shown
        assert "There is no trace" in await tools.text(
            "feedback", completion="nothing", thumbs="up", error=True
        )
        assert "The feedback is empty" in await tools.text("feedback", completion=trace["id"], error=True)


def test_clean_keeps_the_traces_that_have_feedback(traced):
    assert traced.json("clean", "--yes")["traces"] == 2
    assert [trace["input"] for trace in traced.json("traces")["traces"]] == ["q3", "q1"]


def test_judge_agreement_keeps_people_and_models_apart(project, scripted):
    scripted.say(lambda body: '{"score": %d}' % ("yes-" in str(body)))  # noqa: UP031
    project.write_eval(
        f"Eval('e', data=[Case(f'{{w}}-{{n}}', id=f'{{w}}{{n}}') for w in ('yes', 'no') for n in range(5)], scorers=[scorers.judge('Good.', **{scripted.endpoint()})])"
    )
    project.run()
    project.python("""
        from mcp_evals import feedback
        feedback(case="yes0", thumbs="down")
        for name in "yes0 yes1 yes2".split():
            feedback(case=name, thumbs="up")
        for name in "no0 no1 no2 no3".split():
            feedback(case=name, thumbs="down")
        feedback(case="yes3", score=0.1)
        feedback(case="yes4", direction="too_high", reason="rude")
    """)
    project.cli("feedback", "--case", "no4", "--direction", "too_low")
    project.cli("feedback", "--case", "yes0", "--thumbs", "down", "--source", "model")
    people, models = project.json("feedback")["judges"]
    assert [people[key] for key in ("labels", "agreement", "kappa", "too_high", "too_low")] == pytest.approx(
        [10, 0.7, 0.4, 2, 1]
    )
    assert [one["subject_id"] for one in people["disagreements"]] == ["yes3", "yes4", "no4"]
    assert (models["source"], models["labels"], models["agreement"]) == ("model", 1, 0)
    assert "leans high" in project.text("feedback", "--agreement")


def test_judges_of_one_name_stay_apart_and_finish_at_exit_beside_a_faulty_entry(project, scripted):
    done = project.python(f"""
        from mcp_evals import online_eval, scorers
        judges = [scorers.judge(text, **{scripted.endpoint()}) for text in ("Kind.", "Right.")]
        online_eval("c", output="x", scorers=[scorers.exact_match, *judges, (judges[0], 10)])
    """)
    assert project.sql("SELECT scorer, value FROM online_scores") == [("judge", 1), ("judge_2", 1)]
    assert "makes a scorer when called" in done.stderr
    assert "A sampling rate" in done.stderr


def test_the_summary_of_scores_follows_the_filter(traced):
    assert [
        traced.json("traces", "--tag", f"plan={plan}")["online"][0]["overall"]["mean"]
        for plan in ("pro", "free")
    ] == [1, 0.5]


def test_a_correction_or_a_score_belongs_to_the_span_that_earned_it(project):
    project.python("""
        import mcp_evals
        with mcp_evals.span("request", input="r") as request:
            for n in (1, 2):
                with mcp_evals.span("step", input=n) as step:
                    step.set_output(f"out {n}")
                    mcp_evals.online_eval("c", output=n, scorers=[{"fine": n == 2}])
                if n == 1:
                    mcp_evals.feedback(span=step, expected="one")
            request.set_output("out 2")
        mcp_evals.feedback(trace=request, expected="two")
    """)
    assert [(case.input, case.expected) for case in Dataset.from_traces("step", feedback="corrected")] == [
        (1, "one"),
        (2, "two"),
    ]
    assert [case.expected for case in Dataset.from_traces()] == ["two"]
    assert [case.input for case in Dataset.from_traces("step", score="fine")] == [1]
