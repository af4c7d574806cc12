import asyncio
import enum
import threading
from typing import Any, Literal

import pytest
from pydantic import BaseModel, Field, create_model

import mcp_evals
from mcp_evals import Case, Eval, EvalsError, flag_defaults, flags, override_flags, scorers


class Tone(enum.Enum):
    DRY = "dry"
    WARM = "warm"


class Search(BaseModel):
    depth: int = Field(3, ge=1)


class Knobs(BaseModel):
    model: str = "small"
    tone: Tone = Tone.DRY
    size: Literal[1, 2] = 1
    cap: float | None = 1.0
    search: Search = Search()


knobs = flags("knobs", Knobs)


def test_text_is_read_as_the_flag_s_type():
    search = knobs.search
    with override_flags(
        {"knobs.model": "007", "knobs.tone": "warm", "knobs.size": "2", "knobs.cap": "null"},
        knobs={"search": {"depth": "5"}},
    ):
        assert (knobs.model, knobs.tone, knobs.size, knobs.cap, search.depth) == (
            "007",
            Tone.WARM,
            2,
            None,
            5,
        )
    assert (knobs.model, search.depth, flag_defaults()["knobs.search.depth"]) == ("small", 3, 3)


@pytest.mark.parametrize(
    ("field", "message"),
    [
        ((str, ...), "no default"),
        ((dict[str, int], {}), "open-ended"),
        ((Any, 1), "open-ended"),
        ((int | str, 1), "union"),
        ((list[int | str], []), "union"),
    ],
)
def test_a_declaration_that_could_mislead_is_refused(field, message):
    with pytest.raises(EvalsError, match=message):
        flags("bad", create_model("Bad", value=field))


@pytest.mark.parametrize(
    ("values", "message"),
    [({"knobs.modle": "x"}, "Did you mean knobs.model"), ({"knobs.search.depth": 0}, "cannot be 0")],
)
def test_a_bad_override_is_refused(values, message):
    with pytest.raises(EvalsError, match=message), override_flags(values):
        pass


def test_overrides_are_private_to_a_thread_or_task():
    barrier, seen = threading.Barrier(2), {}

    def in_thread(name):
        with override_flags({"knobs.model": name}):
            barrier.wait()
            seen[name] = knobs.model
            barrier.wait()

    async def in_task(name):
        with override_flags({"knobs.model": name}):
            await asyncio.sleep(0)
            seen[name] = knobs.model

    async def everything():
        await asyncio.gather(
            in_task("a"), in_task("b"), asyncio.to_thread(in_thread, "c"), asyncio.to_thread(in_thread, "d")
        )

    asyncio.run(everything())
    assert seen == {name: name for name in "abcd"}


def test_a_run_s_flags_win_over_a_block_which_wins_over_defaults(project):
    def task(_):
        with override_flags({"knobs.model": "block", "knobs.size": 2}):
            return [knobs.model, knobs.size, knobs.cap]

    definition = Eval("e", data=[Case(0, ["run", 2, 0.5])], task=task, scorers=scorers.exact_match())
    with override_flags({"knobs.cap": 0.5}):
        assert mcp_evals.run(definition, flags={"knobs.model": "run"}).cases.passed == 1
