"""What the front does about a run's model calls once its workers have finished."""

from mcp_evals.engine.recorder import Recorder
from mcp_evals.metering.remarks import OPENINGS, remarks_on_calls
from mcp_evals.project.settings import Settings
from mcp_evals.store import cases
from mcp_evals.store.database import History


def review_calls(history: History, recorder: Recorder, settings: Settings, *, is_rescore: bool) -> None:
    """Add the run's remarks on its calls, and leave the cache in one file that can be copied to CI."""
    run = recorder.run
    has_cap = settings.budget(run.options.max_cost) is not None
    caps_a_task = has_cap and not is_rescore and not run.state.transcripts and _called_a_task(history, run.id)
    # A resumed run has the remarks of its first part, which no longer hold.
    run.warnings = [warning for warning in run.warnings if not warning.startswith(OPENINGS)]
    recorder.warn(
        *remarks_on_calls(run.usage, caps_a_task=caps_a_task, difference=recorder.replay_difference)
    )
    if run.usage:
        from mcp_evals.store.cache import Cache

        Cache.checkpoint(settings.cache_path)


def _called_a_task(history: History, run_id: str) -> bool:
    return any(
        duration is not None for (duration,) in cases.columns(history, run_id, "duration_s", part="all")
    )
