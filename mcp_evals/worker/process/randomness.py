"""What libraries leave to chance as they are imported, which forked workers must not all share."""

import gc
import os
import random
import sys
import weakref
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

# People choose short seeds. A longer one came from the clock or from the system.
_LONGEST_CHOSEN_SEED = 10**9


class ImportedRandomness:
    def __init__(self, asked_for: Collection[str]) -> None:
        """`asked_for` names the modules that user code imports itself."""
        self._asked_for = asked_for
        # A value was drawn or a seed was set, and only another import can do that again.
        self.was_drawn = False
        self._unseeded: weakref.WeakSet[random.Random] = weakref.WeakSet()
        self._unseeded_of_numpy: list[Any] = []

    @contextmanager
    def watching(self) -> Iterator[None]:
        usual_seed, usual_seed_shared, usual_urandom = random.Random.seed, random.seed, os.urandom
        state = random.getstate()

        def seed(generator: random.Random, a: Any = None, version: int = 2) -> None:
            usual_seed(generator, a, version)
            if a is None:
                self._unseeded.add(generator)
            else:
                self._unseeded.discard(generator)
                self.was_drawn |= isinstance(a, int | float) and a > _LONGEST_CHOSEN_SEED

        def urandom(size: int, /) -> bytes:
            # Deeper inside, most packages draw a private token, on which no result depends.
            self.was_drawn |= _module_being_run() in self._asked_for
            return usual_urandom(size)

        def seed_shared(a: Any = None, version: int = 2) -> None:
            usual_seed_shared(a, version)
            self.was_drawn |= a is not None

        places = [
            (random, "seed", seed_shared),
            (random.Random, "seed", seed),
            (os, "urandom", urandom),
            (random, "_urandom", urandom),
        ]
        usual = [getattr(owner, name) for owner, name, _ in places]
        for owner, name, watcher in places:
            setattr(owner, name, watcher)
        try:
            yield
        finally:
            for (owner, name, _), function in zip(places, usual, strict=True):
                setattr(owner, name, function)
        if random.getstate() != state:
            self.was_drawn |= any(map(_uses_random, self._asked_for))
        if numpy_random := sys.modules.get("numpy.random"):
            generators = (one for one in gc.get_objects() if issubclass(type(one), numpy_random.BitGenerator))
            self._unseeded_of_numpy = [one for one in generators if _has_system_entropy(one)]

    def seed_anew(self) -> None:
        """Python does this after a fork for its own generator alone."""
        for generator in self._unseeded:
            generator.seed()
        for bits in self._unseeded_of_numpy:
            bits.state = type(bits)().state


def _module_being_run() -> str | None:
    frame: FrameType | None = sys._getframe(1)
    while frame and frame.f_code.co_name != "<module>":
        frame = frame.f_back
    return frame.f_globals.get("__name__") if frame else None


def _uses_random(module: str) -> bool:
    names = {id(value) for value in getattr(sys.modules.get(module), "__dict__", {}).values()}
    return id(random) in names or any(id(getattr(random, name)) in names for name in random.__all__)


def _has_system_entropy(bits: Any) -> bool:
    entropy = getattr(bits._seed_seq, "entropy", None)
    return isinstance(entropy, int) and entropy.bit_length() > 64
