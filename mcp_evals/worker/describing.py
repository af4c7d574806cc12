"""Describes an eval to the front, which can hold none of the user's objects."""

from pathlib import Path
from typing import Any

from mcp_evals.core import flags
from mcp_evals.core.aggregations import depends_on_count
from mcp_evals.core.context import untracked
from mcp_evals.core.eval import Eval
from mcp_evals.core.logged_input import LoggedInput
from mcp_evals.project.file_hashes import file_hash
from mcp_evals.project.file_use import FileUse
from mcp_evals.project.root import dotenv_files, monorepo_root, relative
from mcp_evals.project.settings import Settings
from mcp_evals.support.redaction import redact_all
from mcp_evals.support.storable import to_plain
from mcp_evals.worker.dependencies import Dependencies, result_settings
from mcp_evals.worker.loading import installed
from mcp_evals.worker.loading.fingerprints import describe_metric, describe_scorer, task_hash
from mcp_evals.worker.loading.sources import Sources
from mcp_evals.worker.planning.plan import PlannedCases
from mcp_evals.worker.protocol import EvalDescription, Planned


def _plain(value: Any) -> Any:
    return redact_all(to_plain(value))


def eval_description(definition: Eval) -> EvalDescription:
    return EvalDescription(
        name=_plain(definition.name),
        line=definition.source[1],
        tags=_plain(definition.tags),
        capability=_plain(definition.capability),
        step=_plain(definition.step),
        scorers=_plain([scorer.name for scorer in definition.scorers]),
        metrics=_plain([metric.name for metric in definition.metrics]),
    )


def dependencies(definition: Eval, file: Path, settings: Settings, sources: Sources) -> Dependencies:
    with untracked():
        dotenv = {name: file_hash(path) for name, path in dotenv_files(settings.root).items()}
        folder = relative(monorepo_root(settings.root), settings.root)
    return Dependencies(
        eval=_plain(definition.name),
        eval_hash=file_hash(file),
        code=dict(sources.use().hashes),
        task=task_hash(definition),
        depends_on=_plain(definition.depends_on),
        settings=result_settings(settings),
        python=installed.interpreter_name(settings),
        packages=installed.imported_packages(),
        dotenv=dotenv,
        folder=folder,
        scorers={_plain(scorer.name): describe_scorer(scorer) for scorer in definition.scorers},
        flags=_plain(flags.flag_values()),
        trials=int(definition.trials),
    )


def planned(
    definition: Eval, plan: PlannedCases, dependencies: Dependencies, files: FileUse, *, with_ids: bool
) -> Planned:
    return Planned(
        total=plan.total,
        trials=dependencies.trials,
        concurrency=int(definition.concurrency),
        timeout=_plain(definition.timeout),
        tags=_plain(definition.tags),
        capability=_plain(definition.capability),
        step=_plain(definition.step),
        metadata=_plain(definition.metadata),
        fail_under=_plain(definition.fail_under),
        cluster_by=_plain(definition.cluster_by),
        flag_scope=_plain(definition.flags),
        transcripts=isinstance(plan.spool[0].case.input, LoggedInput),
        holdout=_plain(definition.holdout),
        metrics={_plain(metric.name): describe_metric(metric) for metric in definition.metrics},
        goal=_plain(definition.goal),
        diagnostics=_plain(definition.diagnostics),
        by_trials=_plain([one.name for one in definition.scorers if depends_on_count(one.aggregate)]),
        of_output=_plain(
            [one.name for one in definition.scorers if definition.task and one.sees_only_output]
        ),
        own_scorers=_plain([one.name for one in definition.scorers if one.identity is None]),
        criteria=_plain({one.name: one.criterion() for one in definition.scorers if one.criterion()}),
        replays=_plain(definition.replay),
        held_out=plan.held_out,
        available=plan.available,
        dependencies=dependencies,
        files=files,
        data_hash=plan.data_hash,
        partial=plan.partial,
        index=plan.spool.index,
        ids=[item.id for item in plan.spool.first(plan.total)] if with_ids else None,
        warnings=_plain(plan.warnings),
    )
