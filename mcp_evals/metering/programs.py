"""Meters a program in any language, by giving its SDK an address of ours in place of the provider's."""

import json
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

from mcp_evals.calls.model_call import digest
from mcp_evals.core.context import RunContext, current_trial, untracked
from mcp_evals.core.trial_end import at_trial_end
from mcp_evals.core.unseen_calls import note_program, note_unread_call, note_way_out
from mcp_evals.llm.spending import stop_run
from mcp_evals.metering.base_urls import base_urls
from mcp_evals.metering.proxy import Proxy
from mcp_evals.metering.unread_apis import MODEL_PATH, model_address_in, unread_call
from mcp_evals.store.cache import Cache
from mcp_evals.support.errors import HarnessError
from mcp_evals.support.scratch import scratch_folder
from mcp_evals.versions.named_files import named_files
from mcp_evals.versions.snapshot import SOURCE_SUFFIXES

_NODE_MODULE = Path(__file__).with_name("node_requests.cjs")
_NODE_SUFFIXES = (".js", ".mjs", ".cjs", ".jsx", ".ts", ".mts", ".cts", ".tsx")
_REMEDY = "Let its SDK take its address from OPENAI_BASE_URL or the like, and run once with --replay."


class MeteredProgram:
    """One start of a program. It is to be given `environment`."""

    def __init__(
        self, run: RunContext, words: Sequence[str], folder: Path, environment: Mapping[str, str]
    ) -> None:
        self._run, self._words, self._folder = run, words, folder
        self._log = log = scratch_folder() / "requests.jsonl"
        self.proxy = Proxy(run, lambda: bool(re.search(r"""[."']usage\b""", self._own_text())))
        addresses = {
            name: self.proxy.address_for(url) for name, url in base_urls(environment, self._own_text).items()
        }
        for_node = {"log": str(log), "address": self.proxy.origin, "refused": run.replay_only and MODEL_PATH}
        node_options = f'{environment.get("NODE_OPTIONS", "")} --require "{_NODE_MODULE.as_posix()}"'
        self.environment = {
            **environment,
            **addresses,
            "NODE_OPTIONS": node_options.strip(),
            "MCP_EVALS_NODE_REQUESTS": json.dumps(for_node),
        }
        if any(name.lower() in ("http_proxy", "all_proxy") for name in environment):
            for name in ("NO_PROXY", "no_proxy"):
                listed = environment.get(name) or environment.get(name.swapcase())
                self.environment[name] = ",".join(filter(None, (listed, "127.0.0.1")))

    def _own_text(self) -> str:
        return "\n".join(self._own_files().values())

    def _own_files(self) -> dict[Path, str]:
        """The program's source, and the .env files that it may load itself."""
        root = self._run.settings.root
        # Its other words may be the case's input.
        words = [word for word in self._words[:4] if len(word) < 200]
        known = (MeteredProgram, self._folder, *words)
        if known not in self._run.shared:
            texts = {}
            with untracked():
                named = named_files(root, [(str(self._folder), word) for word in words])
                files = [root / name for name in sorted(named) if Path(name).suffix in SOURCE_SUFFIXES]
                for file in (*files, *self._folder.glob(".env*")):
                    with suppress(OSError):
                        if not file.name.endswith(("example", "sample", "template")):
                            texts[file] = file.read_text(encoding="utf-8", errors="replace")
            self._run.shared[known] = texts
        return dict(self._run.shared[known])

    def _note_calls_past_us(self) -> str | None:
        """Those since it was last asked. Returns a name for any calls that its source may make unnoticed."""
        notes = []
        with untracked(), suppress(FileNotFoundError):
            notes = [json.loads(line) for line in self._log.read_text(encoding="utf-8").splitlines()]
            self._log.unlink()
        for note in notes:
            if "child" in note:
                note_program(note["child"])
        posts = [note for note in notes if "url" in note]
        for post in (post for post in posts if post["url"] != self.proxy.origin):
            body = {"model": "", "messages": ""} if post["isForModel"] else None
            if what := unread_call(urlsplit(post["url"]), dict.fromkeys(post["headers"], ""), body):
                past_us = f"{what}, which the program sent past us"
                note_unread_call(self._run, past_us, can_be_refused=post["wasStopped"])
        # Where Node's own notes are missing, only the source can tell.
        for file, text in self._own_files().items():
            is_watched = (posts or not self.proxy.requests) and file.suffix in _NODE_SUFFIXES
            if not is_watched and file.suffix in SOURCE_SUFFIXES and (host := model_address_in(text)):
                note_way_out(what := f"any calls to {host}, whose address is written in {file.name}")
                return what
        return None

    @contextmanager
    def trial(self, *, is_last: bool, is_task: bool = True) -> Iterator[None]:
        """Its calls inside are the current trial's. A program that only helps the task need not make any."""
        run, trial, proxy = self._run, current_trial(), self.proxy
        cache = Cache.at(run.settings.cache_path)
        made_no_call = digest(["program", run.eval_name, trial and trial.case_id])
        proxy.begin_trial()
        try:
            yield
        finally:
            if is_last:
                proxy.close()
            else:
                proxy.close_unless_idle()
            unnoticed = self._note_calls_past_us()
            if is_task and run.replay and not run.replay_only:
                cache.put(made_no_call, "program", not proxy.requests)
                if proxy.requests:
                    cache.put(_ever_called(run), "program", unnoticed or True)
        if run.replay_only and unnoticed:
            raise stop_run(f"--replay-only cannot hold back {unnoticed}. {_REMEDY}")
        if is_task and run.replay_only and not (proxy.requests or cache.get(made_no_call)):
            raise HarnessError(
                f"The program sent us no call, so it may have sent one past --replay-only. {_REMEDY}"
            )

    def close(self) -> None:
        self.proxy.close()
        shutil.rmtree(self._log.parent, ignore_errors=True)


def _ever_called(run: RunContext) -> str:
    return digest(["program", run.eval_name])


def check_can_replay(run: RunContext) -> None:
    """With --replay-only, a program must be known to send all its calls through us."""
    if run.replay_only and (recorded := Cache.at(run.settings.cache_path).get(_ever_called(run))) is not True:
        what = recorded or "the calls of a program of which none was recorded"
        raise stop_run(f"--replay-only cannot hold back {what}. {_REMEDY}")


@contextmanager
def metered_program(
    run: RunContext, words: Sequence[str], folder: Path, environment: Mapping[str, str]
) -> Iterator[MeteredProgram]:
    """Around the whole life of a program that serves one trial."""
    check_can_replay(run)
    with closing(MeteredProgram(run, words, folder, environment)) as program, program.trial(is_last=True):
        # The trial's own thread may be stuck in its wait for the program.
        at_trial_end("The program's address", program.proxy.close)
        yield program
