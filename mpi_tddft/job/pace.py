"""How far a job has come, and how long the rest will take at the pace so far.

Lines of progress that differ only in their numbers are the steps of one loop. Two kinds of loop tell their end:

- A count, whose lines begin like "Frame 3 of 20" and are given as that item starts.
- An iteration, whose records have `excess`, the error over its tolerance. It ends where a line through the logarithms
  of its errors reaches zero.

A loop that begins within another is part of that one's present item.
"""

import math
import re
from dataclasses import dataclass, field
from statistics import linear_regression

from mpi_tddft.printing import duration

_NUMBER = re.compile(r"[-+]?\d[\d.]*(e[-+]?\d+)?")
_COUNT = re.compile(r"\D*(\d+) of (\d+)")
_FEWEST_STEPS = 6
"""Errors rise and fall by a factor of ten from step to step, so fewer steps give no trend."""
_STEEP = 1 / 3
"""The share of the first steps that is left out of the trend. In them an error falls far faster than later."""


def wording(text: str) -> str:
    """A line without its numbers."""
    return _NUMBER.sub("#", text)


@dataclass
class _Loop:
    wording: str
    times: list[float] = field(default_factory=list)
    steps: list[float] = field(default_factory=list)
    """The first number of each line."""
    log_excesses: list[float] = field(default_factory=list)
    count: re.Match[str] | None = None

    def seconds_left(self, now: float, of_item: float | None) -> float | None:
        """`of_item` is what the loops within this one still need, if that is known."""
        if self.count is None:
            return self._to_converge(now) if self.log_excesses else of_item
        finished = self.steps[-1] - self.steps[0]
        spent = now - self.times[-1]
        if finished:
            per_item = (self.times[-1] - self.times[0]) / finished
        elif of_item is not None:
            per_item = spent + of_item
        else:
            return None
        later_items = int(self.count[2]) - self.steps[-1]
        return later_items * per_item + (per_item - spent if of_item is None else of_item)

    def _to_converge(self, now: float) -> float | None:
        first = int(_STEEP * len(self.times))
        times = [time - now for time in self.times[first:]]
        if len(self.times) < _FEWEST_STEPS or times[0] == times[-1]:
            return None
        slope, log_excess_now = linear_regression(times, self.log_excesses[first:])
        return -log_excess_now / slope if slope < 0 < log_excess_now else None


class Pace:
    """The loops that are under way, the outermost first."""

    def __init__(self) -> None:
        self._loops: list[_Loop] = []
        self._latest = ""

    def note(self, text: str, now: float, excess: float | None = None) -> None:
        """Take a line of progress."""
        self._latest = text
        count = _COUNT.match(text)
        number = _NUMBER.search(text)
        converges = excess is not None and 0 < excess < math.inf
        if number is None or not (count or converges):
            return
        step = float(count[1] if count else number[0])
        loop = self._loop_of(wording(text), step)
        loop.times.append(now)
        loop.steps.append(step)
        loop.count = count
        if excess and not count:
            loop.log_excesses.append(math.log(excess))

    def _loop_of(self, words: str, step: float) -> _Loop:
        """A further step ends the loops within its own. A step back begins its loop anew."""
        for place, loop in enumerate(self._loops):
            if loop.wording == words and step >= loop.steps[-1]:
                del self._loops[place + 1 :]
                return loop
        self._loops = [*(loop for loop in self._loops if loop.wording != words), _Loop(words)]
        return self._loops[-1]

    def end_loops_since(self, began: float) -> None:
        """Those of a stage end with it."""
        self._loops = [loop for loop in self._loops if loop.times[0] < began]

    def status(self, now: float) -> str:
        """The counts of the outer loops, the latest line, and the time that the outermost loop still needs."""
        seconds = None
        for loop in reversed(self._loops):
            seconds = loop.seconds_left(now, seconds)
        counts = [loop.count[0] for loop in self._loops if loop.count and int(loop.count[2]) > 1]
        parts = [*(count for count in counts if not self._latest.startswith(count)), self._latest]
        if seconds is not None and seconds >= 1:
            parts.append(f"About {duration(seconds, decimals=0)} left")
        return ". ".join(parts)
