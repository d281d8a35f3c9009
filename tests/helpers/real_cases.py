"""Problems of real size with known answers, and for each a plain NumPy recursion that shares no code with cppval.

Options and mines are here, and drugs come from `drug_cases`. A recursion repeats its problem's numbers, so that each
can be read alone. The nodes of a period go from the highest level to the lowest.
"""

import numpy as np

import cppval as cv
from helpers.drug_cases import drug as drug
from helpers.drug_cases import drug_data as drug_data
from helpers.drug_cases import many_drugs as many_drugs
from helpers.drug_cases import pipeline as pipeline
from helpers.drug_cases import plain_drugs as plain_drugs
from helpers.drug_cases import plain_pipeline as plain_pipeline
from helpers.drug_cases import plain_trials as plain_trials
from helpers.drug_cases import sure
from helpers.drug_cases import waiting_trials as waiting_trials


def option(steps, payoff, driver, rate, budget=0.0, first=0):
    """An option that lasts a year, and can be used from step `first` on. `driver` is a list of drivers."""
    project = cv.Project("Option", [cv.Action("own"), cv.Switch("own", "used", first, steps, payoff)])
    return cv.Problem(cv.Periods(steps, rate, budget, steps, continuous=True), [project], drivers=driver)


def put(steps, budget=0.0, drift=0.1):
    """An American put: stock 36, strike 40, rate 6%, volatility 20% and one year."""
    return option(steps, "40 - stock", [cv.Driver("stock", 36, drift, 0.2, traded=True)], 0.06, budget)


def plain_put(steps):
    """Its price by replication, as an array of one number."""
    shock = 0.2 / np.sqrt(steps)
    growth = np.exp(0.06 / steps)
    up, down = np.exp(0.1 / steps + np.array([shock, -shock])) / np.cosh(shock)
    weight = (growth - down) / (up - down)
    falls = np.arange(steps + 1)
    stock = 36 * up ** (steps - falls) * down**falls
    worth = np.maximum(40 - stock, 0)
    for _ in range(steps):
        stock = stock[:-1] / up
        waiting = (weight * worth[:-1] + (1 - weight) * worth[1:]) / growth
        worth = np.maximum(waiting, 40 - stock)
    return worth


def untraded_put(steps):
    """Henderson's European put on an asset that cannot be traded, beside a share that is correlated with it."""
    share = cv.Driver("share", 100, 0.1, 0.25, traded=True)
    asset = cv.Driver("asset", 100, 0.08, 0.3, correlations={"share": 0.75})
    return option(steps, "100 - asset", [share, asset], 0.0, first=steps)


def mine(periods, per_year=10):
    """A mine that opens for 30 and closes for 20. Gold is traded, and the cost of digging it is not."""
    drivers = [cv.Driver("gold", 400, 0.07, 0.2, traded=True), cv.Driver("cost", 380, 0.03, 0.15)]
    switches = [("idle", "open", -30), ("open", "closed", -20), ("closed", "open", -30)]
    parts = [cv.Switch(source, target, 0, periods, amount) for source, target, amount in switches]
    parts += [cv.Action("idle"), cv.Mode("open", {(1, periods): f"(gold - cost) / {per_year}"})]
    return cv.Problem(cv.Periods(periods, 0.04, 0, per_year, True), [cv.Project("Mine", parts)], drivers=drivers)


def plain_mine(periods, aversion, per_year=10):
    """Its price to an exponential investor, as an array of one number.

    `shut` and `running` are its worths in each mode, by node of gold and node of cost, in money of the horizon.
    """

    def levels(start, drift, volatility, period):
        shock = volatility / np.sqrt(per_year)
        trend = start * (np.exp(drift / per_year) / np.cosh(shock)) ** period
        net_rises = np.arange(period, -period - 1, -2)
        return trend * np.exp(shock * net_rises)

    growth = np.exp(0.04 / per_year)
    up, down = levels(1, 0.07, 0.2, 1)
    weight = (growth - down) / (up - down)

    def step_back(worth):
        """She bears the move of the cost, and then the move of gold is priced by replication."""
        by_gold = sure(worth[:, :-1], worth[:, 1:], 0.5, aversion)
        return weight * by_gold[:-1] + (1 - weight) * by_gold[1:]

    shut = running = np.zeros((periods + 1, periods + 1))
    for period in range(periods, 0, -1):
        to_horizon = growth ** (periods - period)
        margin = levels(400, 0.07, 0.2, period)[:, None] - levels(380, 0.03, 0.15, period)
        arriving_shut = np.maximum(shut, running - 30 * to_horizon)
        arriving_open = np.maximum(running, shut - 20 * to_horizon) + to_horizon / per_year * margin
        shut = step_back(arriving_shut)
        running = step_back(arriving_open)
    to_horizon = growth**periods
    return np.maximum(shut, running - 30 * to_horizon)[0] / to_horizon


def field():
    """A field that can be built in any year from 0 to 5, and pays by its age."""
    output = {cv.Age(2): "4 * (oil - 20)", cv.Age(3): "3 * (oil - 20)", cv.Age(4): "2 * (oil - 20)"}
    project = cv.Project("Field", [cv.Action("own"), cv.Switch("own", "built", 0, 5, -300), cv.Mode("built", output)])
    oil = cv.Driver("oil", 50, up=1.25, down=0.8, probability=7 / 15)
    return cv.Problem(cv.Periods(9, 0.05), [project], drivers=[oil])


def _copper_moves(per_year):
    """The factor of a rise and its probability, which keep the yearly mean and spread of the logarithm."""
    return 1.33 ** (per_year**-0.5), 0.5 - 0.053 / per_year**0.5


def depleting_mine(per_year=1, years=60, ore=15):
    """A mine with ore for some years of work, which may close, open again, or be abandoned."""
    last = years * per_year
    rows = [
        cv.Action("own"),
        cv.Switch("own", "open", 0),
        cv.Switch("own", "closed", 0, amount=-0.2),
        cv.Switch("open", "closed", 1, last, -0.2),
        cv.Switch("closed", "open", 1, last, -0.2),
        cv.Switch("open", "abandoned", 1, last),
        cv.Switch("closed", "abandoned", 1, last),
        cv.Mode("open", {(1, last): f"(profit - 0.5 * max(profit, 0)) / {per_year}"}, uses={"ore": 1}),
        cv.Mode("closed", {(1, last): -0.5 / per_year}),
    ]
    up, probability = _copper_moves(per_year)
    return cv.Problem(
        cv.Periods(last, 0.04, per_year=per_year),
        [cv.Project("Mine", rows)],
        resources=[cv.Resource("ore", stock=ore * per_year)],
        drivers=[cv.Driver("copper", 0.7, up=up, probability=probability)],
        parameters={"profit": "10 * (copper - 0.5)"},
    )


def plain_depleting_mine(per_year=1, years=60, ore=15):
    """Its value to a neutral investor.

    `running` and `shut` are its worths on arriving in each mode, by the periods of ore that are left and by node.
    """
    last = years * per_year
    units = ore * per_year
    up, probability = _copper_moves(per_year)
    rise, fall = np.array([probability, 1 - probability]) / 1.04 ** (1 / per_year)  # Discounted chances.
    upkeep = (rise + fall) * 0.5 / per_year

    running = shut = np.zeros((units + 1, last + 1))
    for period in range(last, 0, -1):
        copper = 0.7 * up ** np.arange(period, -period - 1, -2)
        profit = 10 * (copper - 0.5)
        after_tax = (profit - 0.5 * np.maximum(profit, 0)) / per_year
        worked = running[:-1] + after_tax

        # From here on, the tables are of the period before. Work takes a unit of ore, so it needs one.
        work = np.full((units + 1, period), -np.inf)
        work[1:] = rise * worked[:, :-1] + fall * worked[:, 1:]
        wait = rise * shut[:, :-1] + fall * shut[:, 1:] - upkeep
        abandon = 0
        running = np.maximum(np.maximum(work, wait - 0.2), abandon)
        shut = np.maximum(np.maximum(wait, work - 0.2), abandon)
    return running[units, 0]
