"""Errors whose message is meant for the user: the rule, the value and the remedy."""


class EvalsError(Exception):
    """Base of every error that mcp-evals raises on purpose."""

    exit_code = 2


class UsageError(EvalsError, ValueError):
    """An argument cannot be used as given."""


class DataError(EvalsError, ValueError):
    """A dataset cannot be read, or its cases cannot be run."""


class FlagError(EvalsError, ValueError):
    """A flag is misspelt, has a bad value or is wrongly declared."""


class SettingsError(EvalsError, ValueError):
    """A settings file or variable is wrong."""


class TemplateError(EvalsError, ValueError):
    """A template uses a variable that has no value."""


class NotFoundError(EvalsError, LookupError):
    """A run, case, eval, trace or prompt does not exist."""


class PromptNotFoundError(NotFoundError):
    """A prompt, or the version of it that was asked for, does not exist."""


class StoreError(EvalsError):
    """The history cannot be read or written."""


class HarnessError(EvalsError):
    """Something around the task failed, such as a fixture. The task is not scored for it."""


class ServiceError(EvalsError):
    """A service that the task called is down or overloaded."""


class ScorerError(EvalsError):
    """A scorer could not reach a score. `metadata` is stored with the error."""

    def __init__(self, message: str, metadata: dict[str, object] | None = None) -> None:
        super().__init__(message)
        self.metadata = metadata
