"""What `scaffold` and `init` wrote, and what to do next."""

from mcp_evals.json_models.files import FromDocuments, Initialised, Scaffolded
from mcp_evals.reports.audience import Audience
from mcp_evals.reports.documents import documents_lines

_API = (
    "Add cases as Case(input, expected, metadata={...}). A scorer is a function that names any of input, "
    "output, expected, metadata, and returns a bool, 0 to 1, None (skip) or Score(value, reason=...). "
    "Built in: scorers.exact_match(ignore_case=, strip=), contains(), regex(p), numeric(), "
    "levenshtein(), set_match(), "
    'field_match(), valid_json(), tool_calls(), judge("criterion"). '
    'Each takes on="field" to score a part of the output.'
)
_TRANSCRIPT_API = (
    "Each input is a Transcript, with .messages, .tool_calls (.name, .input, .result, .is_error), "
    ".final_text, .subagents, and .stats or .total (.turns, .tool_errors, .tokens, .cost). "
    'scorers.judge("criterion") reads the conversation.'
)
_OPEN_ANSWERS = (
    "With no right answers there are no scorers, and a run only collects the outputs. Run it, change the "
    "prompt or the code, and run it again. Then {prefer}, given both runs and a criterion, has a judge say "
    "which is better."
)
_SHOWN_CHARACTERS = 3000


def scaffolded_text(made: Scaffolded, audience: Audience) -> str:
    """What was written, what is left to do, and the next call."""
    if made.documents:
        return _with_documents(made, made.documents, audience)
    heading = f"Wrote {made.path} ({made.kind})"
    # An agent is spared reading the file before it edits it.
    heading += f":\n\n{_start_of(made.source)}" if audience.over_mcp else "."
    lines = [heading, *made.notes, *(f"To do: {step}" for step in made.to_fill_in)]
    if made.eval is None:
        sweep = "NAMESPACE.FLAG=a,b"
        run = audience.call("run", sweep=[sweep] if audience.over_mcp else sweep)
        return "\n".join(
            [*lines, f"Next: {audience.call('check')} lists the flags, and {run} compares values."]
        )
    if made.kind == "open":
        lines.append(_OPEN_ANSWERS.format(prefer="prefer" if audience.over_mcp else "mcp-evals prefer"))
    else:
        lines.append(_TRANSCRIPT_API if made.kind == "transcript" else _API)
    first = "fill that in, then " if made.to_fill_in else ""
    lines.append(f"To find gaps without running it: {audience.call('check', target=made.path)}")
    lines.append(f"Next: {first}{audience.call('run', target=made.path)}")
    return "\n".join(lines)


def _with_documents(made: Scaffolded, found: FromDocuments, audience: Audience) -> str:
    lines = [f"Wrote {made.path}." if made.source else f"{made.path} was left as it is.", *made.notes]
    lines += [*(f"To do: {step}" for step in made.to_fill_in), *documents_lines(found, audience)]
    first = "write the cases, then " if found.passages else ""
    check, run = (audience.call(tool, target=made.path) for tool in ("check", "run"))
    return "\n".join([*lines, f"Next: {first}{check}, and {run}"])


def _start_of(source: str) -> str:
    if len(source) <= _SHOWN_CHARACTERS:
        return source
    return source[:_SHOWN_CHARACTERS].rpartition("\n")[0] + "\n# … the file goes on\n"


def initialised_text(done: Initialised) -> str:
    """What `init` did to each file, and the next step."""
    lines = [f"{change:<10}{name}" for name, change in done.files.items()]
    trust = " Codex reads its entry once you trust the project." if ".codex/config.toml" in done.files else ""
    return "\n".join(
        [
            f"In {done.root}:",
            *lines,
            f"Restart the client to start the server.{trust} Put API keys in .env, and keep that out of git.",
            "Next: mcp-evals run example",
        ]
    )
