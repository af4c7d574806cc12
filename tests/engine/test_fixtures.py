import asyncio
import signal
import sqlite3
import time

import pytest

import mcp_evals
from mcp_evals import Case, Eval, EvalsError, fixture, scorers
from tests.support.needs import posix_only
from tests.support.project import eventually

CASES = [Case(n, n) for n in range(3)]


def run(definition, **options):
    made = mcp_evals.run(definition, **options)
    return made, sorted(mcp_evals.results(made).cases, key=lambda case: case.input)


@pytest.mark.parametrize("async_task", [False, True])
@pytest.mark.parametrize("async_fixture", [False, True])
def test_a_trial_s_fixtures_surround_its_task_and_scorers(project, async_task, async_fixture):
    log = []

    @fixture(scope="run")
    def server():
        log.append("start")
        yield "url"
        log.append("stop")

    def sync_db(server, case, trial):
        yield [server, case.input, trial]
        log.append("drop")

    async def async_db(server, case, trial):
        async with asyncio.TaskGroup():
            yield [server, case.input, trial]
        log.append("drop")

    def task(n, db):
        db.append("task")

    async def awaited(n, db):
        task(n, db)

    def stored(db, input, trial):
        log.append("score")
        return db == ["url", input, trial, "task"]

    db = fixture(async_db if async_fixture else sync_db, name="db")
    made, _ = run(
        Eval(
            "e",
            data=CASES,
            fixtures=[db, server],
            task=awaited if async_task else task,
            scorers=[stored],
            trials=2,
            concurrency=1,
        )
    )
    assert made.cases.passed == 3
    assert log == ["start", *["score", "drop"] * 6, "stop"]


@pytest.mark.parametrize(
    ("scope", "last_fails"), [("run", False), ("run", True), ("trial", False), ("trial", True)]
)
def test_fixtures_are_torn_down_before_those_that_they_stand_on(project, scope, last_fails):
    closed = []

    @fixture(scope=scope)
    def server():
        yield
        closed.append("server")

    @fixture(scope=scope)
    async def pool(server):
        yield
        closed.append("pool")

    @fixture(scope=scope)
    def client(pool):
        if last_fails:
            raise ConnectionError
        yield
        closed.append("client")

    definition = Eval(
        "e",
        data=CASES[:1],
        fixtures=[pool, client, server],
        task=lambda n, client: n,
        scorers=[scorers.exact_match()],
    )
    assert mcp_evals.run(definition).cases.passed == (not last_fails)
    assert closed == ["client", "pool", "server"][last_fails:]


def test_a_sync_fixture_shares_an_async_task_s_thread_and_not_its_time(project):
    @fixture
    def db():
        time.sleep(0.3)
        with sqlite3.connect(":memory:") as connection:
            yield connection
        connection.close()

    async def task(n, db):
        db.execute("CREATE TABLE t AS SELECT ? AS n", [n])
        await asyncio.sleep(0.01)

    def saved(db, expected):
        return db.execute("SELECT n FROM t").fetchall() == [(expected,)]

    made, _ = run(
        Eval("e", data=[Case(n, n) for n in range(8)], fixtures=[db], task=task, scorers=[saved], timeout=1.5)
    )
    assert made.cases.passed == 8


@pytest.mark.parametrize("task", [lambda n: 1 / 0, lambda n: time.sleep(5), lambda n: asyncio.sleep(5)])
def test_teardown_follows_an_error_and_a_timeout(project, task):
    dropped = []

    @fixture
    def db(case):
        yield
        dropped.append(case.input)

    made, _ = run(
        Eval("e", data=CASES, fixtures=[db], task=task, scorers=[scorers.exact_match()], timeout=0.5)
    )
    assert (made.cases.errored, set(dropped)) == (3, {0, 1, 2})


@pytest.mark.parametrize("any_thread", [False, True])
def test_a_scorer_s_timeout_stays_the_error_when_teardown_follows_on_another_thread(project, any_thread):
    closed = []

    @fixture
    def db():
        connection = sqlite3.connect(":memory:", check_same_thread=not any_thread)
        yield connection
        closed.append(connection.close())

    def hangs(db):
        time.sleep(5)

    made, cases = run(
        Eval("e", data=CASES[:1], fixtures=[db], task=lambda n: n, scorers=[hangs], timeout=0.3)
    )
    assert "timed out" in cases[0].cause
    assert bool(closed) == any_thread
    assert any("check_same_thread=False" in warning for warning in made.warnings) != any_thread


@pytest.mark.parametrize("own_thread", [False, True])
def test_only_a_thread_that_the_task_chose_is_scored_against_it(project, own_thread):
    @fixture
    def db():
        return sqlite3.connect(":memory:")

    async def agent(db):
        return await asyncio.to_thread(db.cursor) if own_thread else db.cursor()

    made, cases = run(
        Eval(
            "e", data=CASES[:1], fixtures=[db], task=lambda n, db: agent(db), scorers=[scorers.exact_match()]
        )
    )
    assert "check_same_thread=False" in cases[0].cause
    assert (made.cases.errored, cases[0].scores) == (1, {"exact_match": 0} if own_thread else {})


def test_a_blocked_loop_costs_one_case_and_warns_of_the_teardown_that_it_prevents(project):
    project.write_eval("""
        from mcp_evals import fixture
        @fixture
        async def db(): yield
        async def task(n):
            time.sleep(600 if n == 0 else 0)
            return n
        Eval("e", data=[Case(0, 0), Case(1, 1)], fixtures=[db], task=task, scorers=[scorers.exact_match()], concurrency=1, timeout=0.5)
    """)
    made = project.run(code=3)
    assert (made["status"], made["cases"]["errored"], made["cases"]["passed"]) == ("completed", 1, 1)
    assert "The fixture db was not torn down, because a case blocked the event loop." in made["warnings"]


@posix_only
@pytest.mark.parametrize(
    "task", ["def task(n): time.sleep(600)", "async def task(n): await asyncio.sleep(600)"]
)
def test_teardown_follows_a_cancel_however_slow_it_is(project, task):
    project.write_eval(f"""
        from mcp_evals import fixture
        def note(text): print(text, file=open("log", "a"), flush=True)
        @fixture(scope="run")
        async def server():
            yield
            note("stop")
        @fixture
        def db(server):
            note("create")
            yield
            time.sleep(1)
            note("drop")
        {task}
        Eval("e", data=[Case(n, n) for n in range(9)], fixtures=[db], task=task, scorers=[scorers.exact_match()], concurrency=2)
    """)
    command = project.start("run")
    eventually(lambda: len(project.lines("log")) == 2)
    command.send_signal(signal.SIGINT)
    assert command.wait() == 3
    assert project.lines("log") == ["create", "create", "drop", "drop", "stop"]


@pytest.mark.parametrize(("half", "scored"), [("set-up", 2), ("teardown", 3)])
def test_a_fixture_s_failure_is_not_the_task_s_and_passes_no_gate(project, half, scored):
    @fixture
    def db(case):
        assert (half, case.input) != ("set-up", 0), "no database"
        yield
        assert case.input != 0, "no database"

    made, cases = run(
        Eval("e", data=CASES, fixtures=[db], task=lambda n: n, scorers=[scorers.exact_match()]),
        fail_under=0.1,
    )
    stats = made.scorers["exact_match"]
    assert (stats.mean, stats.scored, stats.errors, made.cases.errored) == (1, scored, 1, 1)
    assert cases[0].cause.startswith("The fixture db failed")
    assert [gate.outcome for gate in made.gates] == ["missed"]


def test_a_run_s_fixture_that_fails_fails_the_run_and_check_runs_none(project):
    project.write_eval("""
        from mcp_evals import fixture
        @fixture(scope="run")
        def server():
            open("started", "w")
            raise OSError("port taken")
        Eval("e", data=[Case(1, 1)], fixtures=[server], scorers=[scorers.exact_match()], fail_under=0)
    """)
    project.cli("check")
    assert not (project.root / "started").exists()
    made = project.run(code=3)
    assert made["status"] == "failed"
    assert "main_eval.py:6: The fixture server failed: OSError: port taken" in made["message"]
    assert [gate["outcome"] for gate in made["gates"]] != ["met"]


def test_a_rescore_keeps_the_scores_that_needed_live_state_and_says_so(project):
    made = []

    @fixture
    def db():
        made.append(1)
        return []

    def definition(saved, cases=CASES):
        return Eval(
            "e",
            data=cases,
            fixtures=[db],
            task=lambda n, db: db.append(n) or n,
            scorers=[mcp_evals.scorer(saved, name="saved"), scorers.exact_match()],
        )

    def saved(db):
        return len(db) == 1

    first, _ = run(definition(saved))
    same, _ = run(definition(saved), rescore=first)
    changed, cases = run(definition(lambda db: len(db) == 0), rescore=first)
    assert (len(made), same.cases.passed, changed.scorers["saved"].errors) == (3, 3, 3)
    assert "saved needs live state, from the fixture db" in same.warnings[0]
    assert cases[0].scores == {"exact_match": 1}
    with_metadata = [Case(n, n, {"rows": 2}) for n in range(3)]
    assert run(definition(saved, with_metadata), rescore=first)[0].scorers["saved"].errors == 3


@fixture
def first(second): ...
@fixture
def second(first): ...
@fixture(scope="run")
def whole_run(case): ...
@fixture
def bot(): ...


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fixtures": [first]}, "first → second → first"),
        ({"fixtures": [whole_run]}, "cannot take case"),
        ({"fixtures": [bot], "task": lambda text, bots: 1}, "Did you mean bot"),
        ({"scorers": [lambda output, bot: 1]}, "list it in fixtures="),
        ({"fixtures": [bot, fixture(lambda: 1, name="bot")]}, "Two fixtures"),
    ],
)
def test_a_fixture_that_cannot_work_is_refused(arguments, message):
    with pytest.raises(EvalsError, match=message):
        Eval("e", data=CASES, **arguments)
