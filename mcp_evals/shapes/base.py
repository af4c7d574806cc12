from pydantic import BaseModel, ConfigDict


class Shape(BaseModel):
    # Built on first use, so that a command pays only for the shapes that it returns.
    model_config = ConfigDict(defer_build=True)


class Problem(Shape):
    """Something that kept an eval from loading or starting."""

    file: str
    line: int | None = None
    message: str
    traceback: str | None = None
