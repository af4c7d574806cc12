"""A project's evals and flags, with what `check` found."""

from collections.abc import Iterator

from mcp_evals.core.usage import format_cost
from mcp_evals.json_models.catalogue import Catalogue, EvalInfo
from mcp_evals.reports.audience import Audience
from mcp_evals.reports.figures import line
from mcp_evals.reports.outcomes import problem_text
from mcp_evals.support.text import listing, plural, show


def _eval_lines(info: EvalInfo) -> Iterator[str]:
    parts = [
        line(info.name, 100),
        f"{line(info.file, 200)}:{info.line}",
        info.cases is not None and plural(info.cases, "case"),
        f"scorers {line(listing(info.scorers, 12), 400)}",
        info.metrics and f"metrics {line(listing(info.metrics, 6), 200)}",
        info.tags and f"tags {line(listing(info.tags, 8), 200)}",
        info.likely_cost_usd and f"likely cost {format_cost(info.likely_cost_usd)}, going by earlier runs",
    ]
    yield " · ".join(part for part in parts if isinstance(part, str))
    yield from (f"  {finding.level}: {line(finding.message, 700)}" for finding in info.findings)


def catalogue_text(catalogue: Catalogue, audience: Audience, target: str = "") -> str:
    lines = [f"error: {problem_text(problem)}" for problem in catalogue.problems]
    lines += [text for info in catalogue.evals for text in _eval_lines(info)]
    lines += [f"warning: {line(warning, 700)}" for warning in catalogue.warnings]
    interpreters = dict.fromkeys((info.python, info.python_source) for info in catalogue.evals)
    lines += [f"Python: {line(python, 300)}, {source}" for python, source in interpreters if python]
    if catalogue.flags:
        lines.append("Flags, with their defaults:")
    for flag in catalogue.flags:
        about = f" {line(flag.description, 200)}" if flag.description else ""
        lines.append(f"  {flag.name} = {line(show(flag.default), 100)} ({line(flag.type, 200)}){about}")
    if any(info.cases is not None for info in catalogue.evals) or catalogue.problems:
        levels = [finding.level for info in catalogue.evals for finding in info.findings]
        unfilled = any(f.code.startswith("unfilled") for info in catalogue.evals for f in info.findings)
        errors = len(catalogue.problems) + levels.count("error")
        warnings = len(catalogue.warnings) + levels.count("warning")
        lines.insert(
            0,
            f"{plural(len(catalogue.evals), 'eval')}: "
            f"{plural(errors, 'error')}, {plural(warnings, 'warning')}",
        )
        lines.append(
            f"Next: mend the errors, then {audience.call('check', target=target)}"
            if errors
            else f"Next: {'fill in each TODO, then ' * unfilled}{audience.call('run', target=target)}"
        )
    return "\n".join(lines)
