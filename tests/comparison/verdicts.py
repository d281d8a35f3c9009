"""Every way in which the package's answers to a case can fall short of the oracle's."""

import _thread
import threading
import warnings
from contextlib import ExitStack, contextmanager
from unittest import mock

import numpy as np

import cppval as cv
from comparison.market import Market
from cppval.engines.solving import advice, breakeven

HALF_A_CENT = 0.005
"""The accuracy that the package promises."""
ORACLE_ERROR = 2e-4
"""By how much a bound may miss the oracle's price before it counts as false."""
LIMIT_SLACK = 1e-4
"""By how much, in money, advice may overstep a limit."""
AMPLE_TIME = 86_400
"""A time limit that no machine reaches. With one, a table has bounds, and the search takes its precautions."""
PATIENCE = 300
"""Seconds after which a problem that needs a few hundredths is taken to hang."""

FAULTS = ["wrong price", "false status", "wrong advice", "error"]
ERRORS = {cv.ArbitrageError: "arbitrage", cv.UnboundedError: "unbounded", cv.InfeasibleError: "infeasible"}


@contextmanager
def _patience():
    """Turns a hang into a `TimeoutError`."""
    timer = threading.Timer(PATIENCE, _thread.interrupt_main)
    timer.start()
    try:
        yield
    except KeyboardInterrupt:
        if not timer.finished.wait(0.1):  # The interruption was the user's own.
            raise
        raise TimeoutError(f"no answer in {timer.interval} seconds") from None
    finally:
        timer.cancel()


def _ask(case, function, solver, rollback, time_limit):
    """The package's answer or error, and whether the rollback had a part in it."""
    arguments = [case.problem, case.preference.investor]
    if function == "value":
        arguments.append(case.priced)
    with (
        warnings.catch_warnings(action="ignore", category=cv.Notice),
        mock.patch("cppval.valuation.search_or_rollback.ROLLBACK", rollback),
        mock.patch.object(breakeven, "quote_all", wraps=breakeven.quote_all) as pricing,
        mock.patch.object(advice, "_advise", wraps=advice._advise) as advising,
    ):
        try:
            with _patience():
                answer = getattr(cv, function)(*arguments, solver=solver, time_limit=time_limit, progress=False)
        except Exception as error:
            answer = error

    if not rollback:
        return answer, False
    if pricing.called:
        _, _, searched_names, *_ = pricing.call_args.args
        return answer, len(searched_names) < len(case.priced)
    if advising.called:
        *_, known_strategy = advising.call_args.args
        return answer, known_strategy is not None
    return answer, True


def _answers(case, function, solvers, time_limit):
    """The search's answer on each solver, and the rollback's where it has one."""
    for solver in solvers:
        try_rollback = solver == solvers[0]  # It uses no solver, so once is enough.
        answer, rolled_back = _ask(case, function, solver, try_rollback, time_limit)
        if rolled_back:
            yield "rollback", answer
            answer, _ = _ask(case, function, solver, False, time_limit)
        yield solver, answer


def findings(case, expected, solvers, time_limit=None):
    """(kind, solver, what happened) for everything that is wrong or unproven."""
    if time_limit is None and case.timed:
        time_limit = AMPLE_TIME
    judges = {"value": _judge_prices}
    if case.advised:
        judges["solve"] = _judge_advice

    found = []
    means = {}
    for function, judge in judges.items():
        for way, answer in _answers(case, function, solvers, time_limit):
            outcome = _outcome(answer)
            if outcome is None:
                found.append(("error", way, f"{function}: {type(answer).__name__}: {answer}"))
            elif outcome != expected["outcome"]:
                found.append(("false status", way, f"{function}: {outcome}, not {expected['outcome']}"))
            elif outcome == "solved":
                found += [(kind, way, text) for kind, text in judge(case, expected, answer)]
                if function == "solve" and answer.status == "optimal" and expected["mean"] is not None:
                    means[way] = answer.mean
    if means and np.ptp(list(means.values())) > 2 * HALF_A_CENT:
        found.append(("wrong advice", "all", f"the strategies have different means: {means}"))
    return found


def _outcome(answer):
    """The oracle's word for an answer, or None for an error that no problem should cause."""
    if not isinstance(answer, Exception):
        return "solved"
    for error, word in ERRORS.items():
        if isinstance(answer, error):
            return word
    return None


@contextmanager
def as_if_large():
    """Has small problems take the ways of large ones: cores, dives, cuts for local risk, and the solver's branching."""
    with ExitStack() as stack:
        stack.enter_context(
            mock.patch.multiple("cppval.engines.solving.search", SMALL=0, FIRST_ROUND=1, ALL_ROUNDS=0, WIDE=0)
        )
        stack.enter_context(mock.patch("cppval.engines.solving.optimiser.VERY_LARGE", 0))
        stack.enter_context(mock.patch.multiple("cppval.engines.solving.core", GUESS=0.2, LARGEST_CORE=1))
        yield


def _right_status(quote, row):
    """The status that a proven row should have. Whether it is right to lack a price is judged with that price."""
    if not quote["can_take"]:
        return "cannot be taken within the limits"
    if not quote["can_leave"]:
        return "cannot be left out within the limits"
    if np.isnan([row.selling_price, row.buying_price]).any():
        return "no sum breaks even"
    return "optimal"


def _judge_prices(case, expected, table):
    """(kind, what happened) for each fault in a table of prices."""
    for name, quote in expected["quotes"].items():
        row = table.loc[name]
        if row.status == "unproven":
            yield "unproven", f"{name}: {row.drop('status').to_dict()}, against {quote}"
        elif row.status != _right_status(quote, row):
            yield "false status", f"{name} is {row.status!r}, against {quote}"
            continue
        for side in ("selling", "buying"):
            yield from _judge_price(name, row, side, quote)


def _judge_price(name, row, side, quote):
    """One price and its bounds, against the oracle's range. That is infinite if there is no such price."""
    low, high = quote[side]
    truth = f"{low:.5f}"
    if low == high and np.isinf(low):
        truth = "none"
    elif high - low > 1e-5:
        truth += f" to {high:.5f}"

    price = row[f"{side}_price"]
    least = row.get(f"{side}_low", np.nan)
    most = row.get(f"{side}_high", np.nan)
    proven = row.status != "unproven"
    # With no status quo there is nothing to bound, as long as the bounds do not claim that a price exists.
    has_status_quo = quote["can_take"] if side == "selling" else quote["can_leave"]
    bounds_count = has_status_quo or np.isfinite([least, most]).all()
    if proven and np.isnan(price) and np.isfinite([low, high]).all():
        yield "false status", f"{name} has no {side} price ({row.status}), but it is {truth}"
    elif proven and (price < low - HALF_A_CENT or price > high + HALF_A_CENT):
        yield "wrong price", f"{name}'s {side} price is {price:.5f}, not {truth}"
    elif bounds_count and (least > high + ORACLE_ERROR or most < low - ORACLE_ERROR):
        yield "false status", f"{name}'s {side} bounds, {least:.5f} to {most:.5f}, miss {truth}"


def _least_room(market, preference, cash, held):
    """In money, how far a strategy keeps from the nearest limit on wealth, borrowing or short sales."""
    problem = market.problem
    rooms = [cash[:, market.leaves].min() - preference.lower]
    if problem.borrowing_limit is not None:
        rooms.append(cash.min() + problem.borrowing_limit)
    if problem.short_sale_limit is not None:
        spare_shares = held + problem.short_sale_limit
        rooms.append((spare_shares * market.prices).min(initial=0))
    return min(rooms)


def _judge_advice(case, expected, solution):
    """(kind, what happened) for each fault in a solution, which is followed with the oracle's own bookkeeping."""
    preference = case.preference
    market = Market(case.problem)
    taken = {(step.project, step.action, step.state) for step in solution.actions.itertuples() if step.action}
    row = market.row_of(taken)
    if row is None or not market.allowed()[row]:
        yield "wrong advice", "the actions are not a strategy that the links and resources allow"
        return

    held = solution.holdings.reindex(market.names, fill_value=0.0).to_numpy(dtype=float)
    cash = market.cash(market.flows[[row]], held)
    wealth = cash[:, market.leaves]
    bearable_wealth = np.maximum(wealth, preference.lower)  # That limit is judged with the others, with their slack.
    if preference.monotone:
        (score,) = preference.score(bearable_wealth, market.probabilities)
    else:
        (score,) = preference.score(bearable_wealth, market.probabilities, slack=LIMIT_SLACK)
    if _least_room(market, preference, cash, held) < -LIMIT_SLACK or score == -np.inf:
        yield "wrong advice", "the strategy breaks a limit"
        return

    certainty = preference.certainty(score)
    best = expected["certainty"]
    mean = float(wealth[0] @ market.probabilities)
    if np.abs(cash[0] - solution.cash[market.names].to_numpy()).max() > LIMIT_SLACK:
        yield "wrong advice", "the cash does not follow from the actions and holdings"
    elif abs(certainty - solution.certainty_equivalent) > HALF_A_CENT:
        yield "wrong advice", f"the strategy is worth {certainty:.5f}, not {solution.certainty_equivalent:.5f}"
    elif solution.status != "optimal":
        yield "unproven", f"solve: {certainty:.5f} with a gap of {solution.gap:.5f}, against {best:.5f}"
        if certainty + solution.gap < best - ORACLE_ERROR:
            yield "false status", f"solve: the gap does not reach the optimum of {best:.5f}"
    elif abs(certainty - best) > HALF_A_CENT:
        yield "wrong advice", f"the strategy is worth {certainty:.5f}, and the optimum is {best:.5f}"
    elif expected["mean"] is not None and mean < expected["mean"] - 2 * HALF_A_CENT:
        yield "wrong advice", f"the mean is {mean:.5f}, and an equally good strategy has {expected['mean']:.5f}"
