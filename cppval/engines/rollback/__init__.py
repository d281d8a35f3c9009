"""The second way to solve: backward induction over the shared nodes, and the state of each project.

What a table is by
    project_states      the states of one project, and the transitions between them
    memory              for how long those states must remember each action, outcome, mode and age
    stock_axes          the levels of a stock, and how a period's use moves among them
    joint_states        the projects that share a table
    shared_states       the nodes that all projects share, and the moves between them

How a table is filled
    ties                links, joint cash flows and resource limits, as terms to add to it
    within_period       the payments, outcomes and choices of one period
    hedging             the certainty equivalent of some moves, after the best hedge
    best_hedges         that hedge, where the securities do not span a step
    preferences         how an investor values one step, with market_valuer for the market investor
    table_room          whether a table fits in memory
    backward_induction  the recursion from the horizon to time 0

From tables to prices
    portfolio           when all this is exact, and which tables a question needs
    ledger              the two sides of each price, added over the tables
    pricing             the prices, with rough_bounds for when time is up
    replication         the prices of Proposition 1, for any investor
    fixed_plans         the price of a plan that is fixed at time 0

From tables to a policy
    best_choices        what she chooses in given nodes and states
    forward_pass        what happens in one period of some paths
    simulation          the same along random paths, or through an unfolded tree
    reachability        where a policy can lead, exactly
    decision_rules      its rules, with decision_table for its choices node by node
    policy              the `Policy` that a user gets
"""

from cppval.errors import CppvalError


class NoRollback(CppvalError):
    """The rollback would not be exact, or would not fit. The text says why as a clause, and `remedy` what to do."""

    def __init__(self, reason: str, remedy: str = "") -> None:
        super().__init__(reason)
        self.remedy = remedy
