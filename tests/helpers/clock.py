"""A clock that a test controls, so that no test of a time limit needs a fast or a slow machine."""

import threading

TICK = 1000.0
"""The seconds that a look at the clock takes. Solvers also watch real time, and at this pace never run out."""


class FakeClock:
    """Takes over the package's time for the rest of a test. It moves on by `tick` at every look, and at no other time.

        clock = FakeClock(monkeypatch)
        cv.value(problem, "log", time_limit=clock.looks(500))  # Stops at the same place on every machine.

    With `tick=0` it stands still. `tick` may also be a function that gives each step.
    The package runs in one thread, so that its looks come in one order, unless `threads` says otherwise.
    """

    def __init__(self, monkeypatch, tick=TICK, threads=1):
        self.time = 0.0
        self.tick = tick
        self._lock = threading.Lock()
        monkeypatch.setattr("cppval.engines.programs.clock.monotonic", self._look)
        monkeypatch.setenv("CPPVAL_THREADS", str(threads))

    def _look(self):
        with self._lock:
            self.time += self.tick() if callable(self.tick) else self.tick
            return self.time

    def looks(self, count):
        """A time limit that is up after this many looks."""
        return count * self.tick
