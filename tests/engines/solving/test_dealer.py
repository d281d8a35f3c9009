"""Jobs go to threads by their effort, however the machine schedules them."""

import random
import threading
import time

import pytest

from cppval.engines.programs.clock import Meter
from cppval.engines.solving.dealer import Dealer


def deal(efforts, meters, before_job=lambda job: None, repeatable=True):
    """The jobs that each thread gets, and the errors that they meet."""
    dealer = Dealer(range(len(efforts)), meters, repeatable)
    done = [[] for _ in meters]
    errors = []

    def work(thread):
        def do(job):
            before_job(job)
            done[thread].append(job)
            meters[thread].spent += efforts[job]

        try:
            dealer.work(thread, do)
        except ValueError as error:
            errors.append(error)

    threads = [threading.Thread(target=work, args=(number,)) for number in range(len(meters))]
    for thread in reversed(threads):
        thread.start()
    for thread in threads:
        thread.join()
    return done, errors


def test_a_long_job_holds_up_only_the_one_asked_for_with_it():
    done, _ = deal([9, 1, 1, 1, 1, 1, 1, 1, 1, 1], [Meter(), Meter()])
    assert done == [[0, 2], [1, 3, 4, 5, 6, 7, 8, 9]]


def test_only_the_effort_since_the_deal_began_counts():
    done, _ = deal([3, 1, 1, 1, 1], [Meter(), Meter(100)])
    assert done == [[0, 2], [1, 3, 4]]


@pytest.mark.parametrize("seed", range(12))
def test_every_job_is_done_once_and_by_the_same_thread_whatever_the_delays(seed):
    rng = random.Random(seed)
    threads = rng.randint(1, 4)
    efforts = [rng.choice([0, 0, 1, 1, 2, 30]) for _ in range(rng.randint(0, 16))]

    def delay(job):
        time.sleep(rng.choice([0, 0, 0.001, 0.004]))

    first, *others = [deal(efforts, [Meter() for _ in range(threads)], delay)[0] for _ in range(3)]
    assert others == [first, first]
    assert sorted(job for jobs in first for job in jobs) == list(range(len(efforts)))


def test_a_thread_goes_on_to_its_next_job_while_another_meter_stands_still():
    next_job_begun = threading.Event()

    def hold_the_first(job):
        if job == 0:
            assert next_job_begun.wait(300), "The other thread waited for this one."
        if job == 3:
            next_job_begun.set()

    done, _ = deal([1] * 6, [Meter(), Meter()], hold_the_first)
    assert done == [[0, 2, 4], [1, 3, 5]]


def test_no_thread_waits_at_all_if_the_deal_need_not_repeat():
    last_job_begun = threading.Event()

    def hold_the_first(job):
        if job == 0:
            assert last_job_begun.wait(300), "The other thread waited for this one."
        if job == 5:
            last_job_begun.set()

    done, _ = deal([1] * 6, [Meter(), Meter()], hold_the_first, repeatable=False)
    assert sorted(done) == [[0], [1, 2, 3, 4, 5]]


def test_no_thread_waits_for_one_that_has_failed():
    def fail_at_the_first(job):
        if job == 0:
            raise ValueError

    done, errors = deal([1] * 4, [Meter(), Meter()], fail_at_the_first)
    assert done == [[], [1, 2, 3]]
    assert len(errors) == 1
