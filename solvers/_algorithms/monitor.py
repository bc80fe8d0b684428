"""One solve's log, history, clock and limits."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from math import inf
from time import perf_counter
from typing import NamedTuple, TextIO

from .._linalg.factor import Work
from .problem import Status
from .units import ObjectiveUnit


class OutOfTime(Exception):
    """The time limit has passed before there was a point to return."""


class Iteration(NamedTuple):
    """One line of a solver's history. The gap and infeasibilities are relative."""

    iteration: int
    primal_objective: float
    dual_objective: float
    gap: float
    primal_infeasibility: float
    dual_infeasibility: float


_HEADER = f"{'iter':>5} {'primal':>16} {'dual':>16} {'gap':>9} {'primal inf':>10} {'dual inf':>9}"


class Monitor:
    def __init__(
        self,
        streams: Sequence[TextIO] = (),
        max_iterations: int = 1000,
        time_limit: float | None = None,
        unit: ObjectiveUnit | None = None,
    ) -> None:
        self.history: list[Iteration] = []
        self.iterations = 0
        self.work = Work(deadline=inf if time_limit is None else perf_counter() + time_limit)
        self.lines: list[str] = []
        self._streams, self._shown = streams, len(streams)
        self._max_iterations = max_iterations
        self._unit = unit or ObjectiveUnit()
        self._deadline = None if time_limit is None else self.work.deadline

    def say(self, text: str) -> None:
        self.lines.append(text)
        for stream in self._streams:
            stream.write(text + "\n")
            stream.flush()

    def silence(self) -> None:
        """Keep the log off the terminal. A log file still gets it."""
        self._streams = self._streams[self._shown :]
        self._shown = 0

    def record(self, primal: float, dual: float, gap: float, *infeasibilities: float) -> None:
        """Note the current iterate."""
        if not self.history:
            self.say(_HEADER)
        figures = self._unit(primal), self._unit(dual), gap, *infeasibilities
        row = Iteration(self.iterations, *map(float, figures))
        self.history.append(row)
        self.say("{:5d} {:16.8e} {:16.8e} {:9.1e} {:10.1e} {:9.1e}".format(*row))

    def step(self) -> Status | None:
        """Count an iteration that is about to start, or return the limit that forbids it."""
        if self._deadline is not None and perf_counter() >= self._deadline:
            return Status.TIME_LIMIT
        if self.iterations >= self._max_iterations:
            return Status.ITERATION_LIMIT
        self.iterations += 1
        return None

    @contextmanager
    def phase(self, title: str) -> Iterator[None]:
        """A side problem, whose objectives are not in the model's unit."""
        self.say(title)
        unit, self._unit = self._unit, ObjectiveUnit()
        try:
            yield
        finally:
            self._unit = unit

    @contextmanager
    def logging_to(self, path: str) -> Iterator[None]:
        """Also write the log to this file, if one is named."""
        with ExitStack() as stack:
            if path:
                self._streams = [
                    *self._streams,
                    stack.enter_context(open(path, "w", encoding="utf-8")),
                ]
            yield

    def check_time(self) -> None:
        """For the work before the first iterate."""
        if self.seconds_left() == 0:
            raise OutOfTime

    def seconds_left(self) -> float | None:
        return None if self._deadline is None else max(self._deadline - perf_counter(), 0.0)
