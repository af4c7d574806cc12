from pydantic import BaseModel, ConfigDict


class JsonModel(BaseModel):
    # Built on first use, so that a command pays only for the models that it returns.
    model_config = ConfigDict(defer_build=True)


class Problem(JsonModel):
    """Something that kept an eval from loading or starting."""

    file: str
    line: int | None = None
    message: str
    traceback: str | None = None
