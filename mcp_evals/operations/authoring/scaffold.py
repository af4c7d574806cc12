"""Writes an eval for a user's function, endpoint or program."""

import ast
import keyword
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, count, islice
from pathlib import Path

from mcp_evals.json_models.files import Scaffolded
from mcp_evals.project import discover
from mcp_evals.project.root import inside, relative
from mcp_evals.project.settings import Settings
from mcp_evals.scaffold import advice, fixed_files, layout
from mcp_evals.scaffold.annotations import Type
from mcp_evals.scaffold.data_files import Data, Wanted, likely_datasets, read_data_file
from mcp_evals.scaffold.data_folders import read_data_folder
from mcp_evals.scaffold.documents import cases_to_come
from mcp_evals.scaffold.entry_points import entry_points, uses_models
from mcp_evals.scaffold.eval_file import eval_text
from mcp_evals.scaffold.functions import Function, wanted_inputs
from mcp_evals.scaffold.kinds import SCORINGS
from mcp_evals.scaffold.modules import Module
from mcp_evals.scaffold.objects import read_target
from mcp_evals.scaffold.parts import without_error
from mcp_evals.scaffold.plan import EvalPlan, decided, takes_one_message
from mcp_evals.scaffold.services import read_service
from mcp_evals.scaffold.source import literal, snake_case
from mcp_evals.support.errors import NotFoundError, UsageError
from mcp_evals.support.text import did_you_mean, listing

KINDS = (*SCORINGS, "transcript", "flags")
_EVAL_NAME = re.compile(r"""\bEval\(\s*(?:name=)?["']([^"']+)""")


def scaffold(
    settings: Settings,
    *,
    kind: str = "",
    function: str = "",
    path: str = "",
    data: str = "",
    input: str = "",
    expected: str = "",
    body: str = "",
    output: str = "",
    probe: bool = False,
    documents: str = "",
    model: str = "",
    max_cost: float | None = None,
) -> Scaffolded:
    """Write an eval for a function, a URL or a command, any of which `function` may name.

    Paths start at the project's root. `input` and `expected` name columns of `data`. `body` is the JSON to
    send to a URL, and `output` the part of a URL's or a command's reply that is the answer. With `probe`, one
    case is run. With the folder `documents`, passages are offered to write cases from, or `model` drafts them
    for up to `max_cost`. With nothing named, nothing is written, and the notes list the likely entry points.
    """
    root, kind = settings.root, kind.replace("_", "-")
    if kind and kind not in KINDS:
        raise UsageError(
            f"There is no kind {kind!r}.{did_you_mean(kind, KINDS)} The kinds are {', '.join(KINDS)}."
        )
    if (model or max_cost is not None) and not documents:
        raise UsageError("model and max_cost are for drafting cases from documents. Give documents too.")
    if documents and (not function or kind not in ("", "text") or probe or input or expected):
        raise UsageError(
            "documents needs the function that answers a question. "
            "It takes no kind, probe, input or expected."
        )
    if not kind and not function and not data:
        return _likely_targets(root)
    if probe and (not function or not data or kind in ("flags", "transcript")):
        raise UsageError(
            "probe runs one real case, so it needs a function and data. Give both, or leave it out."
        )
    service = read_service(root, function, body, output)
    if (body and not (service and service.url)) or (output and not service):
        raise UsageError("body is for a URL, and output for a URL or a command. Leave them out here.")
    found = read_target(root, function) if function and not service else None
    source = Path(os.path.abspath(root / Path(data).expanduser())) if data else None
    if source and not source.exists() and not documents:
        raise NotFoundError(
            f"There is no file {data}. Likely datasets: {listing(islice(likely_datasets(root), 5))}."
        )
    plan = EvalPlan(found, service, kind=kind)
    plan.uses_models = bool(found) and plan.returns.kind == "unknown" and uses_models(root)
    name = _name(plan, path)
    folder = layout.eval_folder(root, found.file) if found else root
    if found and kind == "flags":
        # The application imports its flags.
        folder = found.file.parent
    file = _destination(root, path, folder / (f"{name}_flags.py" if kind == "flags" else f"{name}_eval.py"))
    if documents:
        made = _for_documents(settings, name, plan, file, source, documents, model, max_cost)
    elif kind == "flags":
        made = _for_flags(name, found)
    elif kind == "transcript":
        made = _for_transcripts(source, file)
    else:
        probed = None
        # A file that exists will be refused, so nothing is spent on it.
        if probe and source and not file.exists():
            from mcp_evals.operations.authoring.probe import probe as run_one_case

            inputs = _read_data(root, source, replace(plan, kind="open"), input, expected)
            probed = run_one_case(settings, replace(plan, data=inputs), file.parent)
            plan.seen = probed.returns
        plan.data = _read_data(root, source, plan, input, expected) if source else None
        made = _for_plan(settings, name, decided(plan), file)
        if probed:
            (made.notes if probed.returns else made.to_fill_in).insert(0, probed.report)
    if path and found and kind != "flags" and not layout.can_import(root, file, found.file):
        made.to_fill_in.append(
            f"From there the eval can import {found.file.name} only if it is installed. If it is not, "
            "scaffold again without path."
        )
    if service and service.task == "mcp" and not settings.model:
        made.to_fill_in.append(
            f'Name the model that is to use the tools, as model = "openai/gpt-5-mini" in {settings.file}.'
        )
    made.path = relative(root, file)
    if made.eval and not _is_discovered(settings, made.path):
        made.notes.append(
            f"Its name, or include and exclude in {settings.file}, keep it from being found: "
            "give its path as the target."
        )
    if made.source:
        _write_new(file, made, found, settings)
    return made


def _likely_targets(root: Path) -> Scaffolded:
    how = (
        "Name what to evaluate: a function or an agent, as in shop/support.py:classify, a URL or a command. "
        "Or name a kind, such as minimal or transcript."
    )
    if not (found := entry_points(root)):
        raise UsageError(f"No call of a model was found in the project's code. {how}")
    notes = ["Likely entry points:", *found, how]
    return Scaffolded(path="", kind="", eval=None, source="", to_fill_in=[], notes=notes)


def _is_discovered(settings: Settings, path: str) -> bool:
    is_included = not settings.include or discover.matches(path, settings.include)
    return (
        discover.is_eval_name(Path(path).name)
        and is_included
        and not discover.matches(path, settings.exclude)
    )


def _name(plan: EvalPlan, path: str) -> str:
    if plan.function:
        words = plan.function.title.removesuffix(".__call__")
    elif path.endswith(".py"):
        words = re.sub(r"^eval_|[_.]eval$|_flags$", "", Path(path).stem)
    elif plan.service:
        words = plan.service.name
    else:
        words = {"flags": "app", "transcript": "agent_sessions"}.get(plan.kind, plan.kind)
    name = snake_case(words)
    return name if name.isidentifier() and not keyword.iskeyword(name) and name != "flags" else "app"


def _destination(root: Path, path: str, usual: Path) -> Path:
    if not path:
        return inside(root, usual)
    if path.endswith(".py"):
        return inside(root, path)
    if Path(path).suffix and not inside(root, path).is_dir():
        raise UsageError(f"path is a .py file or a folder, not {path!r}.")
    return inside(root, Path(path, usual.name))


def _for_flags(name: str, function: Function | None) -> Scaffolded:
    to_do = (
        f"Edit the fields. In the code, import {name} from this file and read its attributes in place "
        "of constants."
    )
    source = fixed_files.flags_text(name, function)
    return Scaffolded(path="", kind="flags", eval=None, source=source, to_fill_in=[to_do], notes=[])


def _for_transcripts(logs: Path | None, file: Path) -> Scaffolded:
    argument = literal(Path(os.path.relpath(logs, file.parent)).as_posix()) if logs else ""
    source = fixed_files.TRANSCRIPT_EVAL.replace("{path}", argument)
    return Scaffolded(
        path="", kind="transcript", eval="agent-sessions", source=source, to_fill_in=[], notes=[]
    )


def _for_documents(
    settings: Settings,
    name: str,
    plan: EvalPlan,
    file: Path,
    cases_file: Path | None,
    documents: str,
    model: str,
    max_cost: float | None,
) -> Scaffolded:
    """A later call leaves the eval as it is, and so has no `source`."""
    from mcp_evals.operations.authoring import from_documents as offering

    folder = offering.document_folder(settings.root, documents)
    cases_file = cases_file or file.with_name(f"{_without_eval(file.stem)}_cases.jsonl")
    if len(needed := wanted_inputs(plan.function)) > 1 and plan.function and len(plan.function.required) > 1:
        raise UsageError(
            f"{plan.function.title} needs {listing(needed)}, and a case has only a question. "
            "Write a function that takes the question alone, and name that."
        )
    if not file.exists():
        plan = replace(plan, kind="text", data=cases_to_come(cases_file), documents=folder.path)
        made = _for_plan(settings, name, decided(plan), file)
    elif cases_file.name in (text := file.read_text(errors="replace")) and "evidence(" in text:
        eval_name = next(iter(_EVAL_NAME.findall(text)), name)
        made = Scaffolded(path="", kind="text", eval=eval_name, source="", to_fill_in=[], notes=[])
    else:
        raise UsageError(
            f"{relative(settings.root, file)} exists, and does not use {cases_file.name} with "
            "scorers.evidence(). Name its file of cases as data, or give another path."
        )
    drafting = offering.drafting_asked_for(settings, model, max_cost)
    made.documents = offering.from_documents(settings, folder, cases_file, drafting)
    return made


def _without_eval(stem: str) -> str:
    return re.sub(r"^eval_|[_.]eval$", "", stem)


def _read_data(root: Path, source: Path, plan: EvalPlan, input: str, expected: str) -> Data:
    inputs = wanted_inputs(plan.function)
    if plan.function and takes_one_message(plan.function):
        inputs.pop("history", None)
    if plan.service and plan.service.body is not None:
        names = re.findall(r"\{\{\s*input\.(\w+)", str(plan.service.body))
        inputs = dict.fromkeys(names, Type())
    elif plan.service:
        inputs = wanted_inputs(plan.service.handler)
        needed = {name: kind for name, kind in inputs.items() if not kind.has_default}
        inputs = needed if len(needed) == 1 else inputs
    returns = without_error(plan.returns).type
    wanted = Wanted(inputs, returns, input, expected, needs_expected=plan.kind != "open")
    data = (read_data_folder if source.is_dir() else read_data_file)(root, source, wanted)
    if plan.service and data.files:
        raise UsageError(
            "These cases are files, and scaffold cannot tell how a URL or a command takes one. "
            "Write a Python function that sends the file, and name that."
        )
    return data


def _for_plan(settings: Settings, name: str, plan: EvalPlan, file: Path) -> Scaffolded:
    covering = list(_covering(settings, plan.function))
    if covering:
        name = _without_eval(file.stem)
    name = _unused_name(settings, name)
    text, scoring = eval_text(name, plan, file, settings.root)
    notes = [f"{other} already covers this function." for other in covering]
    if plan.function and layout.django_settings(settings.root, plan.function.file):
        notes.append("It sets Django up with the settings that manage.py names, and so uses their database.")
    if plan.data is None and (datasets := list(islice(likely_datasets(settings.root), 5))):
        notes.append(f"Likely datasets, to use as data=Dataset.from_file(...): {'; '.join(datasets)}")
    return Scaffolded(
        path="",
        kind=plan.kind,
        eval=name,
        source=text,
        to_fill_in=list(advice.to_fill_in(plan, scoring, text)),
        notes=[*notes, *advice.notes(plan)],
    )


def _unused_name(settings: Settings, name: str) -> str:
    """Two evals of one name would share a history, and be compared with each other."""
    sources = (file.read_text(errors="replace") for file in discover.eval_files(settings, settings.root))
    taken = {found for source in sources for found in _EVAL_NAME.findall(source)}
    candidates = chain([name], (f"{name}_{number}" for number in count(2)))
    return next(candidate for candidate in candidates if candidate not in taken)


def _covering(settings: Settings, function: Function | None) -> Iterator[str]:
    """The evals whose code uses that very function, and not just its name."""
    if function is None:
        return
    root, is_method = settings.root, function.owner and function.name != "__call__"
    target = Module.read(root, function.file).definition(function.owner or function.name)
    for file in discover.eval_files(settings, root):
        with suppress(UsageError):
            module = Module.read(root, file)
            used = {
                ast.unparse(one) for one in ast.walk(module.tree) if isinstance(one, ast.Name | ast.Attribute)
            }
            uses_method = not is_method or any(name.endswith(f".{function.name}") for name in used)
            if target and uses_method and any(map(target.is_same, map(module.definition, used))):
                yield relative(root, file)


def _write_new(file: Path, made: Scaffolded, function: Function | None, settings: Settings) -> None:
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("x", encoding="utf-8") as new:
            new.write(made.source)
    except FileExistsError:
        covers = " and covers this function" if made.path in _covering(settings, function) else ""
        raise UsageError(
            f"{made.path} already exists{covers}, and was left as it is. Edit it, or give another path."
        ) from None
    except OSError as problem:
        raise UsageError(f"Cannot write {made.path}: {problem.strerror}. Give another path.") from None
