"""What `scaffold` and `init` wrote, and what to do next."""

from mcp_evals.json_models.files import Initialised, Scaffolded
from mcp_evals.reports.audience import Audience

_API = (
    "Add cases as Case(input, expected, metadata={...}). A scorer is a function that names any of input, "
    "output, expected, metadata, and returns a bool, 0 to 1, None (skip) or Score(value, reason=...). "
    "Built in: scorers.exact_match(ignore_case=, strip=), contains(), regex(p), numeric(), "
    "levenshtein(), set_match(), "
    'field_match(), valid_json(), tool_calls(), judge("criterion").'
)
_TRANSCRIPT_API = (
    "Each input is a Transcript, with .messages, .tool_calls (.name, .input, .result, .is_error), "
    ".final_text, .subagents, and .stats or .total (.turns, .tool_errors, .tokens, .cost). "
    'scorers.judge("criterion") reads the conversation.'
)
_SHOWN_CHARACTERS = 3000


def scaffolded_text(made: Scaffolded, audience: Audience) -> str:
    # An agent is spared reading the file before it edits it.
    source = (
        made.source
        if len(made.source) <= _SHOWN_CHARACTERS
        else made.source[:_SHOWN_CHARACTERS].rpartition("\n")[0] + "\n# … the file goes on\n"
    )
    lines = [
        f"Wrote {made.path} ({made.kind})" + (f":\n\n{source}" if audience.over_mcp else "."),
        *made.notes,
        *(f"To do: {step}" for step in made.to_fill_in),
    ]
    if made.eval is None:
        sweep = "NAMESPACE.FLAG=a,b"
        return "\n".join(
            [
                *lines,
                f"Next: {audience.call('check')} lists the flags, and "
                f"{audience.call('run', sweep=[sweep] if audience.over_mcp else sweep)} compares values.",
            ]
        )
    step = f"{'fill that in, then ' if made.to_fill_in else ''}{audience.call('run', target=made.path)}"
    return "\n".join(
        [
            *lines,
            _TRANSCRIPT_API if made.kind == "transcript" else _API,
            f"To find gaps without running it: {audience.call('check', target=made.path)}",
            f"Next: {step}",
        ]
    )


def initialised_text(done: Initialised) -> str:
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
