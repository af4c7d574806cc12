"""Stores an output so that a rescore gets the very same value back, or else an error."""

import functools
import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from hashlib import blake2b
from importlib import import_module
from itertools import islice, product
from typing import Any

from mcp_evals.core.file_store import FileStore, to_stored_with_files
from mcp_evals.store.records import TrialRecord
from mcp_evals.support.errors import ScorerError
from mcp_evals.support.redaction import REDACTED, known_secrets
from mcp_evals.support.storable import canonical, encode, was_cut
from mcp_evals.worker.trials.output_layout import (
    Layout,
    TooComplex,
    find_class,
    layout_of,
    rebuild,
    with_current_names,
)

_MOST_GUESSES = 200


def keep_output(result: TrialRecord, output: Any) -> None:
    result.output = to_stored_with_files(output)
    if type(output) is str:
        if REDACTED in output:
            result.output_check = check_of(output)
        return
    try:
        if layout := layout_of(output):
            result.output_layout, result.output_check = layout, check_of(output, layout)
    except (TooComplex, RecursionError):
        result.output_check = "none"


def check_of(value: Any, layout: Layout = None) -> str:
    """Short, so that it tells next to nothing about a key that was redacted from the value."""
    return blake2b(canonical([value, layout]).encode(), digest_size=4).hexdigest()


def restore(trial: TrialRecord, files: FileStore) -> Any:
    if was_cut(trial.output):
        raise ScorerError(
            "The output was too large to store whole, so it cannot be scored again. Run afresh."
        )
    text = encode(trial.output)
    # Format 1 has no check, so its redactions cannot be undone.
    if trial.output_check is None and REDACTED not in text:
        return _from_format_1(trial.output, trial.output_type, files) if trial.output_type else trial.output
    for stored in _with_keys_put_back(text):
        for make in (rebuild, _validate):
            with suppress(Exception):
                value = make(stored, trial.output_layout, files)
                if _is_the_same(value, trial):
                    return value
    if REDACTED in text:
        raise ScorerError("The output held a key, which history does not keep. Run afresh.")
    kind = trial.output_layout[0] if trial.output_layout else "value"
    raise ScorerError(f"The stored output cannot be turned back into the same {kind}. Run afresh.")


def _is_the_same(value: Any, trial: TrialRecord) -> bool:
    """The check covers the names of classes, and ours may have moved since it was made."""
    layout = layout_of(value)
    if layout != trial.output_layout and layout == with_current_names(trial.output_layout):
        layout = trial.output_layout
    return check_of(value, layout) == trial.output_check


def _with_keys_put_back(text: str) -> Iterator[Any]:
    """The stored value, and then each way to fill its redactions with the keys that this run has."""
    yield json.loads(text)
    first, *rest = text.split(REDACTED)
    if not rest:
        return
    secrets = [json.dumps(secret)[1:-1] for secret in known_secrets()]
    for secret in secrets:
        yield json.loads(text.replace(REDACTED, secret))
    for chosen in islice(product(secrets, repeat=len(rest)), _MOST_GUESSES):
        yield json.loads(first + "".join(secret + after for secret, after in zip(chosen, rest, strict=True)))


def _validate(stored: Any, layout: Any, files: FileStore) -> Any:
    """For a model whose stored form is not just its fields, as with a custom serializer or a root model."""
    return _reader_for(layout[0])(json.dumps(stored))


def _from_format_1(stored: Any, name: str, files: FileStore) -> Any:
    try:
        if name in ("builtins:bytes", "numpy:ndarray"):
            return rebuild(stored, [name, {}], files)
        return _reader_for(name)(json.dumps(stored))
    except Exception:
        raise ScorerError(f"The stored output cannot be turned back into a {name}. Run afresh.") from None


@functools.cache
def _reader_for(name: str) -> Callable[[str], Any]:
    """Turns JSON into the named class with the project's pydantic, whichever release that is."""
    pydantic: Any = import_module("pydantic")
    kind: Any = find_class(name.removeprefix("list[").removesuffix("]"))
    if name.startswith("list["):
        kind = list[kind]
    version = tuple(int(part) for part in pydantic.VERSION.split(".")[:2])
    if version < (2, 0):
        return functools.partial(pydantic.parse_raw_as, kind)
    by_name = {"by_name": True} if version >= (2, 11) else {}
    return functools.partial(pydantic.TypeAdapter(kind).validate_json, **by_name)
