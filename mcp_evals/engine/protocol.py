"""Messages between the supervisor and a worker: dicts of plain data, each with a `type`.

    load    -> loaded     import an eval file
    inspect -> inspected  look at its evals without running them
    plan    -> planned    read one eval's data
    start                 begin; the worker then sends `want`, and `rows` as cases finish
    work                  ranges of positions to run, in answer to `want`
    spent                 what the other workers have spent
    finish  -> finished   run what was given and end; `stop` ends at once

Any request may be answered by `problem`. A link adds `exited` when its worker has gone.
"""

import marshal
from typing import IO, Any

Message = dict[str, Any]

# Raise it with any change that a worker of another release would misread.
VERSION = 1
# marshal carries rows several times quicker than JSON, and this format is the same in every Python 3.
_MARSHAL_FORMAT = 4


def write(stream: IO[bytes], message: Message) -> None:
    body = marshal.dumps(message, _MARSHAL_FORMAT)
    stream.write(len(body).to_bytes(8, "big") + body)
    stream.flush()


def read(stream: IO[bytes]) -> Message | None:
    """None once the other side has gone, even in the middle of a message."""
    try:
        size = int.from_bytes(stream.read(8), "big")
        message = marshal.loads(stream.read(size)) if size < 1 << 34 else None
    except (EOFError, OSError, ValueError, TypeError):
        return None
    return message if isinstance(message, dict) else None
