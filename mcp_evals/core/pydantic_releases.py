"""Calls that differ between releases of pydantic 2. A flags schema uses whichever the project has."""

from typing import Any

from pydantic import VERSION, BaseModel
from pydantic.fields import FieldInfo

_RELEASE = tuple(int(number) for number in VERSION.split(".")[:2])


def default_of(field: FieldInfo) -> Any:
    if _RELEASE >= (2, 10):
        return field.get_default(call_default_factory=True, validated_data={})
    return field.get_default(call_default_factory=True)


def validate_by_name(model: type[BaseModel], values: dict[str, Any]) -> BaseModel:
    """An instance from values that are keyed by the fields' names, whatever aliases they have."""
    if _RELEASE >= (2, 11):
        return model.model_validate(values, strict=False, by_name=True, by_alias=False)
    return model.model_validate(_keyed_by_alias(model, values), strict=False)


def _keyed_by_alias(model: type[BaseModel], values: dict[str, Any]) -> dict[str, Any]:
    keyed = {}
    for name, value in values.items():
        field = model.model_fields[name]
        inner = field.annotation
        if isinstance(value, dict) and isinstance(inner, type) and issubclass(inner, BaseModel):
            value = _keyed_by_alias(inner, value)
        aliases = getattr(field.validation_alias, "choices", [field.validation_alias])
        keyed[next((alias for alias in aliases if isinstance(alias, str)), name)] = value
    return keyed
