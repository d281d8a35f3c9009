"""Value risky multi-period projects with Contingent Portfolio Programming."""

from cppval.description.lattices import Lattice, binomial, lattice, multinomial, product
from cppval.description.market import capm_prices, market_statistics
from cppval.description.problem import Problem
from cppval.description.projects import Action, Excludes, JointCashFlows, MustDo, Project, Requires, Resource
from cppval.description.tree import State, StateTree
from cppval.errors import CppvalError, InputError, Notice

__version__ = "0.1.0"
