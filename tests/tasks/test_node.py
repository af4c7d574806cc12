"""A TypeScript or JavaScript function as the task, in real Node with the real SDK."""

import json
import os
import shutil
import subprocess

import pytest

import mcp_evals
from mcp_evals import Case, Eval, tasks
from mcp_evals.scaffold.node_exports import arguments_for
from mcp_evals.support.errors import EvalsError, UsageError
from mcp_evals.versions.named_files import named_files
from tests.support.needs import ROOT, need, posix_only
from tests.support.project import eventually
from tests.support.scripted import Say

MODULES = ROOT / "tests/metering/node/node_modules"
ONE_CALL = 0.00021
CLIENT = """
import OpenAI from "openai";
const client = new OpenAI({ maxRetries: 0 });
const chat = async (content) => {
  const reply = await client.chat.completions.create({ model: "gpt-4o-mini", messages: [{ role: "user", content }] });
  return reply.choices[0].message.content;
};
"""


@pytest.fixture
def install(project, scripted, monkeypatch):
    need(shutil.which("node") and (MODULES / "tsx").exists(), "npm install in tests/metering/node")
    monkeypatch.setenv("OPENAI_BASE_URL", scripted.url + "/v1")
    monkeypatch.delenv("NODE_PATH", raising=False)

    def link(*packages, kind="module"):
        project.write("package.json", json.dumps({"type": kind}))
        (project.root / "node_modules").mkdir()
        for name in packages:
            (project.root / "node_modules" / name).symlink_to(MODULES / name)

    return link


def evaluate(task, inputs, timeout=None, **options):
    """The run, and each case's first trial. One at a time, unless `options` say otherwise."""
    definition = Eval(
        "e", data=list(map(Case, inputs)), task=task, scorers=[lambda output: True], timeout=timeout
    )
    run = mcp_evals.run(definition, **{"concurrency": 1} | options)
    return run, {case.input: case.trials[0] for case in mcp_evals.results(run.id).cases}


def has_ended(process):
    try:
        os.kill(process, 0)
    except ProcessLookupError:
        return True
    return False


@posix_only
def test_scaffold_then_run_scores_meters_replays_and_restores(project, scripted, install):
    install("openai", "tsx")
    project.write("tsconfig.json", '{"compilerOptions": {"paths": {"@text/*": ["./text/*"]}}} // Aliases.')
    project.write("text/prompt.ts", 'export const PROMPT: string = "Capital of";')
    project.write(
        "src/bot.ts",
        CLIENT
        + """
        import { appendFileSync } from "node:fs";
        import { PROMPT } from "@text/prompt";
        appendFileSync(process.env.STARTS!, `${process.pid}\\n`);
        export async function ask(country: string): Promise<string> {
          console.log("asking about", country);
          return chat(`${PROMPT} ${country}`);
        }
        """,
    )
    starts = project.root.parent / "starts"
    project.write(".env", f"STARTS={starts}")
    project.write("cases.csv", "question,answer\n" + "".join(f"land{n},city{n}x\n" for n in range(12)))
    scripted.say(lambda body: body["messages"][0]["content"].replace("land", "city").replace("y3", "") + "x")
    assert project.here.json("scaffold", "src/bot.ts:ask", "--data", "cases.csv")["to_fill_in"] == []

    first = project.run("--concurrency", 3)
    assert (first["cases"]["passed"], first["cases"]["failed"], first["warnings"]) == (11, 1, [])
    assert first["cost_usd"] == pytest.approx(12 * ONE_CALL)
    for country, case in project.cases().items():
        assert case["cost_usd"] == pytest.approx(ONE_CALL)
        assert case["trials"][0]["captured"].strip() == f"asking about {country}"
    processes = list(map(int, starts.read_text().split()))
    assert len(processes) <= 3
    eventually(lambda: all(map(has_ended, processes)))

    project.edit("text/prompt.ts", "Capital of", "Seat of")
    assert "Changed: text/prompt.ts" in project.text("run")
    assert scripted.prompt().startswith("Seat of")
    project.here.cli("restore", first["id"])
    again = project.run("--replay-only")
    assert (again["version"], again["cached_calls"], len(scripted.requests)) == (first["version"], 12, 24)


@pytest.mark.parametrize("kind", ["module", "commonjs"])
@pytest.mark.parametrize("loader", ["tsx", "esbuild", "typescript"])
def test_each_loader_runs_both_kinds_of_module_and_gives_true_lines(project, install, loader, kind):
    install(loader, kind=kind)
    project.write("lib/mood.ts", 'export enum Mood { Good = "good" }')
    project.write("lib/index.ts", 'export { Mood } from "./mood.js";')
    project.write(
        "bot.ts",
        """
        import { Mood } from "./lib";
        interface Unused {
          field: string;
        }
        export default function (text: string): Mood {
          if (text === "bad") throw new RangeError("no mood");
          return Mood.Good;
        }
        """,
    )
    _, trials = evaluate(tasks.node("bot.ts:default"), ["bad", "fine"])
    assert trials["fine"].output == "good"
    assert trials["bad"].error.startswith("RangeError: no mood\n    at ")
    assert "bot.ts:6:" in trials["bad"].error
    assert ".py" not in trials["bad"].error


@pytest.mark.parametrize(
    ("function", "said"),
    [
        ("bot.js:asks", "exports no function asks. Its exports are: ask"),
        ("gone.js:ask", "There is no file"),
        ("broken.js:ask", "Error: no database"),
        ("bot.ts:ask", "npm install --save-dev tsx"),
    ],
)
def test_a_function_that_does_not_load_stops_the_run(project, install, function, said):
    install()
    project.write("bot.js", "export const ask = () => 1;")
    project.write("broken.js", 'throw new Error("no database");')
    project.write("bot.ts", "export const ask = (): number => 1;")
    strips_types = subprocess.check_output(["node", "-p", "Boolean(process.features.typescript)"], text=True)
    task = tasks.node(
        function, env={"NODE_OPTIONS": "--no-experimental-strip-types" * ("true" in strips_types)}
    )
    run, _ = evaluate(task, ["a", "b"])
    assert run.status == "failed"
    assert said in run.message


@posix_only
def test_a_hang_or_a_crash_costs_only_its_own_trial(project, install):
    install(kind="commonjs")
    project.write(
        "bot.js",
        """
        let leftBehind;
        const pause = () => new Promise((done) => setTimeout(done, 20));
        exports.ask = async (way) => {
          require("fs").writeSync(1, `${process.pid} with no line break`);
          if (way === "spin") for (;;);
          if (way === "exit") process.exit(7);
          if (way === "timer") await new Promise(() => setTimeout(() => { throw new Error("in a timer"); }));
          if (way === "leave") new Promise((done) => (leftBehind = done)).then(() => { throw new Error("late"); });
          if (way === "after") await leftBehind(), await pause();
          return process.pid;
        };
        """,
    )
    _, trials = evaluate(tasks.node("bot.js:ask"), ["spin", "exit", "timer", "leave", "after"], timeout=1.5)
    assert "timed out" in trials["spin"].error.lower()
    assert "exited with code 7" in trials["exit"].error
    assert "in a timer\n    at " in trials["timer"].error
    assert (trials["after"].error, trials["after"].output) == (None, trials["leave"].output)
    eventually(lambda: has_ended(trials["after"].output))


def test_a_call_that_is_not_awaited_is_charged_to_its_own_trial(project, scripted, install):
    install("openai")
    project.write(
        "bot.js", CLIENT + 'export const ask = (way) => { if (way === "calls") chat(way); return 1; };'
    )
    scripted.say(Say("late", delay_s=0.2))
    run, _ = evaluate(tasks.node("bot.js:ask"), ["calls", "none"])
    calling, other = mcp_evals.results(run.id).cases
    assert (calling.cost_usd, other.cost_usd) == (pytest.approx(ONE_CALL), None)


def test_the_cap_and_replay_only_hold(project, scripted, install):
    install("openai")
    project.write("bot.js", CLIENT + "export const ask = chat;")
    run, _ = evaluate(tasks.node("bot.js:ask"), ["a"], replay_only=True)
    assert "a program of which none was recorded" in run.message
    run, _ = evaluate(tasks.node("bot.js:ask"), list("abcdefgh"), max_cost=0.0005)
    assert (run.status, len(scripted.requests)) == ("interrupted", 3)


def test_results_arrive_whole_or_are_refused(project, install):
    install()
    project.write(
        "bot.js",
        """
        const results = {
          nothing: () => {},
          collections: () => ({ map: new Map([["a", 1n]]), set: new Set(["é\\u2028"]) }),
          async *stream() { yield "a"; yield "b"; },
          response: () => Response.json({ a: 1 }),
          nan: () => NaN,
        };
        export class Bot { ask(way, suffix) { return results[way + suffix](); } }
        """,
    )
    task = tasks.node("bot.js:Bot.ask", args=["{{input}}", ""])
    _, trials = evaluate(task, ["nothing", "collections", "stream", "response", "nan"])
    assert "holds NaN" in trials.pop("nan").error
    assert [trial.output for trial in trials.values()] == [
        *(None, {"map": {"a": 1}, "set": ["é\u2028"]}, "ab", {"a": 1})
    ]
    assert task("stream") == "ab"


@pytest.mark.parametrize(
    ("source", "args"),
    [
        ("export async function ask(question: string): Promise<string> {}", None),
        ("export function ask(q: string, lang = 'en', more?: Map<string, number>) {}", None),
        (
            "// ask(a, b)\nexport const ask = async (q: Q<a, b>, to: () => X) => 1",
            ["{{input.q}}", "{{input.to}}"],
        ),
        ("export function ask({ q, k = 3 }: Options) {}", [{"q": "{{input}}"}]),
        ("exports.ask = function ({ q, to }) {}", [{"q": "{{input.q}}", "to": "{{input.to}}"}]),
        ("export * from './bot'", None),
    ],
)
def test_scaffold_reads_a_function_s_parameters(source, args):
    assert arguments_for(source, "bot.ts", "ask") == args


def test_scaffold_gives_each_parameter_its_column(project, install):
    install()
    project.write("bot.js", "export function join(first, second) { return `${first}-${second}`; }")
    project.write("cases.csv", "second,first,expected\nb,a,a-b\nd,c,c-d")
    assert "Did you mean" in project.here.text("scaffold", "bot.js:joins", code=2)
    project.here.cli("scaffold", "bot.js:join", "--data", "cases.csv")
    assert project.run()["cases"]["passed"] == 2


@pytest.mark.parametrize(
    ("file", "text", "imported"),
    [
        ("tsconfig.json", '{"compilerOptions": {"baseUrl": "lib"}}', "deep/a"),
        ("tsconfig.json", '{"compilerOptions": {"baseUrl": "lib", "paths": {"@a": ["deep/a.ts"]}}}', "@a"),
        ("package.json", '{"imports": {"#own/*.js": "./lib/deep/*.js"}}', "#own/a.js"),
    ],
)
def test_an_import_through_an_alias_is_part_of_the_version(project, file, text, imported):
    project.write(file, text)
    project.write("lib/deep/a.ts", "")
    project.write("lib/deep/b.ts", "")
    project.write("bot.ts", f'import "{imported}";')
    found = named_files(project.root, [(str(project.root), "bot.ts")])
    assert found - {"tsconfig.json"} == {"bot.ts", "lib/deep/a.ts"}


def test_bad_arguments_are_refused():
    with pytest.raises(UsageError, match="a file and its export"):
        tasks.node("bot.ts")
    with pytest.raises(EvalsError, match="args is a list"):
        tasks.node("bot.ts:ask", args="{{input}}")
