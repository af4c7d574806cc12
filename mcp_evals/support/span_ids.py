"""Ids for spans and traces, in OpenTelemetry's form."""

import os
import random

# A generator of our own, so that ids neither follow nor disturb a seed that the application has set.
_ids = random.Random()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_ids.seed)


def new_id(bits: int = 64) -> str:
    """64 bits name a span, and 128 a trace."""
    return f"{_ids.getrandbits(bits):0{bits // 4}x}"
