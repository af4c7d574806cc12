"""What the front does about a run's model calls once its workers have finished."""

from mcp_evals.core.settings import Settings
from mcp_evals.engine.recorder import Recorder
from mcp_evals.metering.remarks import OPENINGS, remarks_on_calls


def review_calls(recorder: Recorder, settings: Settings, *, ran_task: bool) -> None:
    run = recorder.run
    has_cap = settings.budget(run.options.max_cost) is not None
    caps_a_task = has_cap and ran_task and recorder.progress.done > 0 and not run.state.transcripts
    # A resumed run has the remarks of its first part, which no longer hold.
    run.warnings = [warning for warning in run.warnings if not warning.startswith(OPENINGS)]
    recorder.warn(
        *remarks_on_calls(run.usage, caps_a_task=caps_a_task, difference=recorder.replay_difference)
    )
    if run.usage:
        from mcp_evals.store.cache import Cache

        Cache.checkpoint(settings.cache_path)
