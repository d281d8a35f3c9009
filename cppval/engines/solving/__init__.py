"""The search for proven optima and breakeven prices on a state tree. docs/search.md walks through it.

From a price down to a linear program:

breakeven            the sharing of cores and time among investors and projects
dealer               which thread prices which project
table3               the questions behind a price, and the bounds that their answers give
question             one optimum sought: its incumbent, dual bound and open nodes
least_budget         the budget with which one plan breaks even
breaches             what it is worth to break a limit by a hair
optimiser            the choice of model and solver, and another when one fails
ceiling              a bound that needs no solver, in case time runs out
core                 the close calls of a very large problem
search               the order of the steps below
neighbours           strategies that need no solver
heuristics           dives, and the improvement of one subtree at a time
branching            our own branch and bound
outer_approximation  the solver's branch and bound, with cuts at its proposals
miqcp                the true quadratic program, for Gurobi
relaxation           the cutting-plane method
master               a model's program inside a solver, with its pool of cuts

Other uses of the same search:

advice               the best strategy, chosen among its equals
linear, consumption  prices for two of the classical methods
export               `gurobi_model`
"""
