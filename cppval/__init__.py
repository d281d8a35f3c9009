"""Value risky multi-period projects with Contingent Portfolio Programming."""

import importlib
from types import ModuleType

from cppval import moved, paper
from cppval.errors import (
    ArbitrageError,
    CppvalError,
    InfeasibleError,
    InputError,
    LicenceError,
    Notice,
    SolverError,
    TimeLimitError,
    TooLargeError,
    UnboundedError,
)
from cppval.files import example_problem, read_problem, write_problem
from cppval.investors import ExpectedUtility, PiecewiseLinear
from cppval.investors.maximin import Maximin
from cppval.investors.mean_risk import MeanRisk
from cppval.investors.protocol import Investor
from cppval.investors.rank_dependent import Choquet, DualTheory
from cppval.investors.risks import (
    LSAD,
    AbsoluteDeviation,
    CVaR,
    ExpectedDownsideRisk,
    Semivariance,
    StDev,
    Variance,
)
from cppval.investors.spellings import investor
from cppval.investors.utilities import Exponential, Log, Neutral, Power
from cppval.notebook import check_parameters, record
from cppval.problem.capm import capm_prices, market_statistics
from cppval.problem.drivers import Driver
from cppval.problem.lattices import Lattice, binomial, lattice, multinomial, product
from cppval.problem.links import Excludes, JointCashFlows, MustDo, Requires, Resource
from cppval.problem.markov_drivers import MarkovDriver
from cppval.problem.problem import Problem
from cppval.problem.projects import Action, Mode, Outcome, Project, Switch
from cppval.problem.states import State
from cppval.problem.tree import Periods, StateTree
from cppval.rollback.policy import Policy
from cppval.solving.export import gurobi_model
from cppval.solving.optimiser import SOLVERS
from cppval.solving.solution import Solution
from cppval.valuation.analysis import breakdown, flexibility, implied_rate
from cppval.valuation.market_prices import (
    Replication,
    limit_prices,
    martingale_measures,
    price_bounds,
    replicate,
)
from cppval.valuation.methods import compare_methods
from cppval.valuation.prices import policy, solve, sweep, value
from cppval.valuation.what_if import efficient_frontier, risk_attitudes, sensitivity, with_and_without

__version__ = "0.2.0"

__all__ = [
    "LSAD",
    "SOLVERS",
    "AbsoluteDeviation",
    "Action",
    "ArbitrageError",
    "CVaR",
    "Choquet",
    "CppvalError",
    "Driver",
    "DualTheory",
    "Excludes",
    "ExpectedDownsideRisk",
    "ExpectedUtility",
    "Exponential",
    "InfeasibleError",
    "InputError",
    "Investor",
    "JointCashFlows",
    "Lattice",
    "LicenceError",
    "Log",
    "MarkovDriver",
    "Maximin",
    "MeanRisk",
    "Mode",
    "MustDo",
    "Neutral",
    "Notice",
    "Outcome",
    "Periods",
    "PiecewiseLinear",
    "Policy",
    "Power",
    "Problem",
    "Project",
    "Replication",
    "Requires",
    "Resource",
    "Semivariance",
    "Solution",
    "SolverError",
    "StDev",
    "State",
    "StateTree",
    "Switch",
    "TimeLimitError",
    "TooLargeError",
    "UnboundedError",
    "Variance",
    "binomial",
    "breakdown",
    "capm_prices",
    "check_parameters",
    "compare_methods",
    "efficient_frontier",
    "example_problem",
    "flexibility",
    "gurobi_model",
    "implied_rate",
    "investor",
    "lattice",
    "limit_prices",
    "market_statistics",
    "martingale_measures",
    "multinomial",
    "paper",
    "policy",
    "price_bounds",
    "product",
    "read_problem",
    "record",
    "replicate",
    "risk_attitudes",
    "sensitivity",
    "solve",
    "sweep",
    "value",
    "with_and_without",
    "write_problem",
]

moved.keep_old_addresses()


def __getattr__(name: str) -> ModuleType:
    """`cv.plots` and `cv.batch` load on first use, which keeps the command line quick to start."""
    if name in ("plots", "batch"):
        return importlib.import_module(f"cppval.{name}")
    raise AttributeError(f"module 'cppval' has no attribute {name!r}")
