"""Has a worker work out the user's own metrics, once all of a run's cases are in the history."""

import queue

from mcp_evals.core.metric import MetricRecord
from mcp_evals.engine import handshake
from mcp_evals.engine.executors.base import Executor
from mcp_evals.engine.handshake import Loading, Stop
from mcp_evals.store.records import RunRecord
from mcp_evals.worker.protocol import Measure, Measured, Start


def measured(
    run: RunRecord, executor: Executor, loading: Loading, start: Start, stop: Stop
) -> dict[str, MetricRecord]:
    """The run's metrics with their results. A failure is recorded as the result, and spoils nothing else."""
    metrics = dict(run.state.metrics)
    # A worker that is given an inbox joins the run, and so in `run()` has the cases that were planned.
    link = executor.start(loading.settings, loading.file, queue.Queue())
    try:
        handshake.load(link, loading, stop)
        request = Measure(start=start, run_id=run.id, cluster_by=run.options.cluster_by)
        return metrics | handshake.ask(link, request, Measured, loading, stop).metrics
    except Exception as problem:
        for name, metric in metrics.items():
            if metric["kind"] == "own":
                metrics[name] = {**metric, "result": {"error": str(problem)}}
        return metrics
    finally:
        link.close()
