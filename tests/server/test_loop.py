"""The main job, through real clients and on real data."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.needs import need, public_data
from tests.support.project import COMMAND

pytestmark = pytest.mark.anyio


@pytest.fixture
def shop(project):
    project.write(
        "shop/support.py",
        """
        from typing import Literal

        def classify(text: str) -> Literal["refund", "billing"]:
            return "refund" if "rfund" in text else "billing"
    """,
    )
    rows = [f"refund order {n},refund" for n in range(8)] + [f"invoice {n},billing" for n in range(4)]
    project.write("tickets.csv", "\n".join(["text,category", *rows]))
    return project


def check_the_replies(scaffolded, first, results, second, compared):
    assert "shop/classify_eval.py" in scaffolded
    assert "12 cases: 4 passed, 8 failed" in first
    assert '8 failed: exact_match: expected "refund", got "billing"' in first
    assert results.index("failed ") < results.rindex("passed ")
    assert "12 cases: 12 passed" in second
    assert "+0.667, improved (8 fixed, 0 broken)" in second
    assert compared.startswith("IMPROVED")
    assert "edited shop/support.py" in compared


@pytest.mark.parametrize("era", [{}, {"mode": "legacy"}], ids=["2026", "legacy"])
async def test_the_python_client(shop, era):
    async with shop.server(**era) as tools:
        assert (tools.client.protocol_version == "2026-07-28") == (not era)
        replies = [
            await tools.text("scaffold", function="shop/support.py:classify", data="tickets.csv"),
            await tools.text("run"),
        ]
        replies.append(await tools.text("results", run="latest"))
        shop.edit("shop/support.py", "rfund", "refund")
        check_the_replies(*replies, await tools.text("run"), await tools.text("compare"))
        run, case = re.search(r'Next: results\(run="(\w+)", case="(\w+)"\)', replies[1]).groups()
        assert 'input: "refund order 0"' in await tools.text("results", run=run, case=case)
        assert await tools.json("results", run=run) == shop.json("results", run)


@pytest.mark.slow
def test_the_typescript_client(shop):
    folder = Path(__file__).with_name("typescript")
    need(
        shutil.which("node") and (folder / "node_modules").exists(),
        "node, and `npm install` in tests/server/typescript",
    )
    done = subprocess.run(
        ["node", folder / "loop.js", *COMMAND, "mcp"], capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0, done.stderr
    check_the_replies(*json.loads(done.stdout))


async def test_gsm8k_gives_the_published_values(project):
    project.write_eval(f"""
        data = Dataset.from_file({str(public_data("gsm8k/solutions.jsonl"))!r}, expected="ground_truth")
        for model in ("175b_finetuning", "175b_verification"):
            Eval(model, data=data, task=lambda _, case, model=model: case.metadata[model]["solution"], scorers=[scorers.numeric()])
    """)
    async with project.server() as tools:
        runs = (await tools.json("run"))["runs"]
        whole = await tools.json("compare")
        baseline, candidate = (run["id"] for run in (await tools.json("run", limit=20))["runs"])
        first = (await tools.json("compare", baseline=baseline, candidate=candidate))["scorers"]["numeric"]
    assert [(run["cases"]["passed"], run["cases"]["total"]) for run in runs] == [(458, 1319), (742, 1319)]
    assert [[round(bound, 4) for bound in run["scorers"]["numeric"]["ci"]] for run in runs] == [
        [0.3220, 0.3733],
        [0.5356, 0.5891],
    ]
    change = whole["scorers"]["numeric"]
    assert (whole["paired"], change["improved"], change["regressed"], change["verdict"]) == (
        1319,
        360,
        76,
        "improved",
    )
    assert change["p_value"] == pytest.approx(2.89e-45, rel=0.002)
    assert change["ci"] == pytest.approx([0.187, 0.244], abs=0.003)
    assert (first["improved"], first["regressed"], first["p_value"], first["verdict"]) == (
        5,
        0,
        0.0625,
        "inconclusive",
    )


async def test_banking77_is_scaffolded_and_run_with_no_edit_and_a_short_reply(project):
    shutil.copy(public_data("banking77/test.csv"), project.root)
    project.write(
        "bank.py",
        """
        def intent(text: str) -> str:
            return "card_arrival" if "card" in text else "exchange_rate" if "rate" in text else text.split()[-1]
    """,
    )
    async with project.server() as tools:
        await tools.text("scaffold", function="bank:intent", data="test.csv")
        reply = await tools.text("run")
        assert "2,320 cases and 760 held out" in reply
        assert len(reply) < 4000
        assert (await tools.json("results", run="latest", limit=0))["run"]["scorers"]["exact_match"][
            "scored"
        ] == 2320
        assert len(await tools.text("run", format="json")) < 4000
