"""The source of chance for the cases. Most themes narrow its choices, to aim at a known way to go wrong.

Here and in every list of choices, an entry is repeated to make it likelier.
"""

import random

from comparison.drawn_investors import RISK_WEIGHTS

# A shape gives, for each period, how many successors each state has.
ONE_PERIOD = [[[2]]] * 4 + [[[3]]] * 4 + [[[4]], [[5]]]
TWO_PERIODS = [
    *[[[2], [2, 2]]] * 3,
    [[2], [1, 1]],
    [[2], [1, 3]],
    [[2], [3, 2]],
    [[3], [1, 2, 2]],
    [[3], [2, 2, 2]],
    [[1], [3]],
]
SHAPES = ONE_PERIOD + TWO_PERIODS

SIMPLE = {"money": [1], "step": [1], "links": [0], "projects": [3, 3, 4, 5], "priced": [3]}
"""A few unlinked projects, of which three are priced."""

RATIONING = SIMPLE | {
    "kind": ["neutral"],
    "shape": [[[2]]] * 4 + [[[3]]],
    "securities": [1],
    "limits": [(0, 0)],
    "rare": [0],
    "rough": [False],
    "staffed": [False],
    "plain": [True],
    "costs": [(35, 90)],
    "returns": [(0.6, 2.2)],
}
"""With no borrowing and no short sales, a solver may falsely claim that nothing is feasible."""

RUIN = SIMPLE | {
    "kind": ["dread of debt"] * 7 + ["own cliff"],
    "rare": [1e-4],
    "disaster": [True],
    "rich": [True],
    "shape": [[[3]], [[3]], [[4]], [[2], [2, 2]]],
    "staffed": [True],
    "securities": [0, 0, 0, 1],
    "costs": [(100, 100), (60, 100)],
    "returns": [(1, 1.5), (1.1, 1.3)],
}
"""A utility that is steep in a rare disaster magnifies a solver's gap."""

TIES = {"kind": ["maximin", "pure cvar"], "shape": TWO_PERIODS, "step": [5, 10], "advised": [True]}
"""Where only the worst cases count, many strategies tie, and the advice may be a dominated one."""

WINDFALL = {"kind": ["own exponential", "steep exponential", "own power"], "windfall": [True]}
"""A vast payoff takes wealth to where a utility is nearly flat."""

RARE_TRADES = {
    "rare": [1e-6, 1e-6, 1e-4],
    "securities": [1, 1, 2],
    "shape": [*TWO_PERIODS, [[3]]],
    "projects": [3, 4],
    "limits": [(None, None)] * 3 + [(0, None), (None, 0)],
}
"""A security that loses only in a rare state invites vast positions. These cases are drawn only on request."""

RARE_RISKS = RARE_TRADES | {"kind": list(RISK_WEIGHTS)}
"""For a mean-risk investor, it also makes the last digit of her limit worth cents."""

THEMES = {
    "any": {},
    "rationing": RATIONING,
    "ruin": RUIN,
    "ties": TIES,
    "windfall": WINDFALL,
    "rare trades": RARE_TRADES,
    "rare risks": RARE_RISKS,
}
THEME_WEIGHTS = {"any": 68, "rationing": 14, "ruin": 8, "ties": 7, "windfall": 3}


class Dice(random.Random):
    """The random numbers of one seed, the first of which chooses its theme, unless the cases are to be `harsh`."""

    def __init__(self, seed, harsh=False):
        super().__init__(seed)
        self.theme = self.weighted(THEME_WEIGHTS)
        if harsh:
            self.theme = "rare risks" if seed % 3 else "rare trades"

    def weighted(self, weights):
        """A key of the dictionary, with a chance in proportion to its value."""
        return self.choices(list(weights), list(weights.values()))[0]

    def pick(self, name, choices):
        """One of the choices, or of those that the theme puts in their place."""
        return self.choice(THEMES[self.theme].get(name, choices))
