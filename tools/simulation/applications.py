"""Applications to climb on. Each knows how good every one of its versions truly is."""

import math
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist, fmean
from typing import Any, Protocol


class Application(Protocol):
    def start(self, chance: random.Random) -> Any: ...

    def edited(self, version: Any, chance: random.Random) -> Any:
        """It draws alike from `chance` whatever the version, so that all ways to climb meet the same luck."""

    def cases(self, count: int, chance: random.Random) -> list: ...

    def eases(self, version: Any, cases: Sequence) -> list[float]:
        """Each case's chance of passing."""

    def true_mean(self, version: Any, seen: Sequence) -> float:
        """On all cases but those that were seen."""


_DIFFICULTY = NormalDist(0, 2.2)
_ALL_DIFFICULTIES = [_DIFFICULTY.inv_cdf((step + 0.5) / 200) for step in range(200)]


@dataclass(frozen=True)
class Noisy:
    """A trial passes with the logistic of the version's ability less the case's difficulty."""

    mean_edit: float = -0.05
    spread_of_edits: float = 0.3

    def start(self, chance: random.Random) -> float:
        return 0.0

    def edited(self, version: float, chance: random.Random) -> float:
        return version + chance.gauss(self.mean_edit, self.spread_of_edits)

    def cases(self, count: int, chance: random.Random) -> list[float]:
        return [chance.gauss(_DIFFICULTY.mean, _DIFFICULTY.stdev) for _ in range(count)]

    def eases(self, version: float, cases: Sequence[float]) -> list[float]:
        return [1 / (1 + math.exp(difficulty - version)) for difficulty in cases]

    def true_mean(self, version: float, seen: Sequence[float]) -> float:
        return fmean(self.eases(version, _ALL_DIFFICULTIES))


class Recorded:
    """A version is a value for each setting, with known results. An edit changes one setting."""

    def __init__(self, results: Mapping[tuple, Sequence[float]]) -> None:
        self._results, self._versions = results, list(results)
        self._settings = [list(dict.fromkeys(values)) for values in zip(*results, strict=True)]
        self._totals = {version: sum(scores) for version, scores in results.items()}
        self._size = len(results[self._versions[0]])

    def start(self, chance: random.Random) -> tuple:
        return chance.choice(self._versions)

    def edited(self, version: tuple, chance: random.Random) -> tuple:
        place = chance.randrange(len(version))
        value = chance.choice([one for one in self._settings[place] if one != version[place]])
        return (*version[:place], value, *version[place + 1 :])

    def cases(self, count: int, chance: random.Random) -> list[int]:
        return chance.sample(range(self._size), count)

    def eases(self, version: tuple, cases: Sequence[int]) -> list[float]:
        return [self._results[version][case] for case in cases]

    def true_mean(self, version: tuple, seen: Sequence[int]) -> float:
        return (self._totals[version] - sum(self.eases(version, seen))) / (self._size - len(seen))
