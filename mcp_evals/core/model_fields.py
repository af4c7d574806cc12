"""The little that flags need of a pydantic model, alike under every release that a project may have."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class ModelField(NamedTuple):
    annotation: Any
    required: bool
    default: Any
    description: str | None
    # The key under which validation looks for it.
    key: str


def is_model(annotation: Any) -> bool:
    bases = annotation.__mro__ if isinstance(annotation, type) else ()
    return any(base.__name__ == "BaseModel" and base.__module__.startswith("pydantic") for base in bases)


def _is_version_1(model: Any) -> bool:
    return not hasattr(model, "model_validate")


def allows_extra(model: Any) -> bool:
    extra = model.__config__.extra if _is_version_1(model) else model.model_config.get("extra")
    return bool(extra == "allow")


def fields_of(model: Any) -> dict[str, ModelField]:
    if _is_version_1(model):
        return {
            name: ModelField(
                field.annotation,
                bool(field.required),
                field.get_default(),
                field.field_info.description,
                field.alias,
            )
            for name, field in model.__fields__.items()
        }
    by_alias = model.model_config.get("validate_by_alias", True)
    return {
        name: ModelField(
            field.annotation,
            field.is_required(),
            _default_of(field),
            field.description,
            (by_alias and _alias_of(field)) or name,
        )
        for name, field in model.model_fields.items()
    }


def _default_of(field: Any) -> Any:
    if field.is_required():
        return None
    try:
        return field.get_default(call_default_factory=True, validated_data={})
    except TypeError:
        # Before pydantic 2.10.
        return field.get_default(call_default_factory=True)


def _alias_of(field: Any) -> str | None:
    choices = getattr(field.validation_alias, "choices", [field.validation_alias])
    return next((choice for choice in choices if isinstance(choice, str)), None)


def validated(model: Any, values: Mapping[str, Any]) -> Any:
    """An instance from values by field name, with a nested dict for a nested model. It raises ValueError."""
    by_key = _by_key(model, values)
    return model.parse_obj(by_key) if _is_version_1(model) else model.model_validate(by_key, strict=False)


def _by_key(model: Any, values: Mapping[str, Any]) -> dict[str, Any]:
    fields, by_key = fields_of(model), {}
    for name, value in values.items():
        field = fields.get(name)
        nested = field and is_model(field.annotation) and isinstance(value, Mapping)
        by_key[field.key if field else name] = _by_key(field.annotation, value) if field and nested else value
    return by_key


def field_names(model: Any, keys: list[Any]) -> list[str]:
    """The place of a validation error, by field names in place of aliases."""
    names = []
    for key in keys:
        fields = fields_of(model) if is_model(model) else {}
        name = next((name for name, field in fields.items() if field.key == key), str(key))
        names.append(name)
        model = fields[name].annotation if name in fields else None
    return names
