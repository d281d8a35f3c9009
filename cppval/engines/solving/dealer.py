"""Deals jobs out to threads, in a way that need not depend on how the machine schedules them.

Each thread has an optimiser that learns from every project it prices: cuts, a basis and pseudo-costs. So the last
digits of a price depend on which thread gets the project. If the next job went to the first thread to be free, a busy
machine would change them.

Instead a thread takes a ticket, which shows the reading of its meter of effort, and the lowest ticket gets the next
job. That cannot be settled until every other meter has passed the ticket. So a thread takes its ticket one job ahead,
and the answer is nearly always ready when it is needed. Only the last few jobs go to tickets that are taken by a free
thread. That may mean a wait, but it lets the threads end together.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Generic, NamedTuple, TypeVar

from cppval.engines.programs.clock import Meter
from cppval.engines.programs.engine import EFFORT_OF_A_PROGRAM

Job = TypeVar("Job")

POLL = 0.001
"""Seconds between a waiting thread's looks at the meters of the others."""
KEPT_BACK = 1
"""For each thread, how many jobs are kept for the end."""


class _Ticket(NamedTuple):
    """A place in line. The thread's number breaks ties."""

    effort: float
    thread: int


class _Line(Generic[Job]):
    """Jobs that go to the threads in the order of their tickets. `reading` gives a thread's effort so far.

    A thread `join`s, and then `collect`s before it joins again. It must `leave` if it will join no more.
    """

    def __init__(self, jobs: Iterable[Job], threads: int, reading: Callable[[int], float]) -> None:
        self._jobs = deque(jobs)
        self._reading = reading
        self._threads = set(range(threads))
        self._tickets: dict[int, _Ticket] = {}
        self._dealt: dict[int, Job] = {}
        self._changed = threading.Condition()

    def join(self, thread: int) -> None:
        """Take a ticket for one job."""
        with self._changed:
            self._tickets[thread] = self._next_ticket(thread)
            self._deal()

    def collect(self, thread: int) -> Job | None:
        """The job for this thread's ticket, or None if the jobs ran out before it."""
        with self._changed:
            self._deal()
            while self._jobs and thread not in self._dealt:
                self._changed.wait(POLL)
                self._deal()
            return self._dealt.pop(thread, None)

    def leave(self, thread: int) -> None:
        """Let the others go on without this thread."""
        with self._changed:
            self._threads.discard(thread)
            self._deal()

    def _next_ticket(self, thread: int) -> _Ticket:
        """The thread's ticket, or else the lowest that it can still take, since a meter only rises."""
        return self._tickets.get(thread) or _Ticket(self._reading(thread), thread)

    def _deal(self) -> None:
        """Give a job to each ticket that no thread can get ahead of any more."""
        while self._jobs and self._threads:
            first = min(self._threads, key=self._next_ticket)
            if first not in self._tickets:
                return
            del self._tickets[first]
            self._dealt[first] = self._jobs.popleft()
            self._changed.notify_all()


class Dealer(Generic[Job]):
    """Jobs for threads that are numbered like their `meters`. Each thread calls `work` once.

    If the deal need not be `repeatable`, as under a time limit, a job goes to the first thread that is free.
    """

    def __init__(self, jobs: Sequence[Job], meters: Sequence[Meter], repeatable: bool) -> None:
        self._meters = meters
        self._first_readings = [meter.spent for meter in meters]
        self._repeatable = repeatable
        self._in_any_order = deque(jobs)

        threads = len(meters)
        early = max(len(jobs) - KEPT_BACK * threads, 0)
        self._early = _Line(jobs[:early], threads, self._effort)
        self._last = _Line(jobs[early:], threads, self._effort)

    def work(self, thread: int, do: Callable[[Job], None]) -> None:
        """Do the jobs that fall to this thread, until none is left."""
        if not self._repeatable:
            self._work_at_will(do)
            return
        try:
            self._work_ahead(thread, do)
            self._work_in_turn(thread, do)
        finally:  # After an error its meter stands still, and the others must not wait for it.
            self._early.leave(thread)
            self._last.leave(thread)

    def _work_at_will(self, do: Callable[[Job], None]) -> None:
        """Do whichever job is next, with no ticket."""
        while True:
            try:
                job = self._in_any_order.popleft()
            except IndexError:
                return
            do(job)

    def _work_ahead(self, thread: int, do: Callable[[Job], None]) -> None:
        """Do early jobs, and ask for each while the one before is still to do."""
        self._join(self._early, thread)
        job = self._early.collect(thread)
        while job is not None:
            self._join(self._early, thread)
            do(job)
            job = self._early.collect(thread)

    def _work_in_turn(self, thread: int, do: Callable[[Job], None]) -> None:
        """Do last jobs, and ask for each only when free."""
        while True:
            self._join(self._last, thread)
            job = self._last.collect(thread)
            if job is None:
                return
            do(job)

    def _join(self, line: _Line[Job], thread: int) -> None:
        line.join(thread)
        self._meters[thread].spent += EFFORT_OF_A_PROGRAM  # So a thread that was level with it goes next.

    def _effort(self, thread: int) -> float:
        """What a thread has spent since the deal began."""
        return self._meters[thread].spent - self._first_readings[thread]
