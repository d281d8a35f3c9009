"""What notebooks/your_project.ipynb needs besides the public names."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from cppval import files
from cppval.engines.common.wording import joined
from cppval.errors import CppvalError
from cppval.problem.money import HALF_A_CENT
from cppval.problem.problem import Problem

EXAMPLE = "example.xlsx"


def source_of(path: str) -> str | Problem:
    """The path as it is. If it names the example workbook and there is none, the example that comes with cppval."""
    if path == EXAMPLE and not Path(path).exists():
        print(f"There is no {EXAMPLE} in this folder, so this is the example as it comes with cppval.")
        return files.example_problem()
    return path


@contextmanager
def if_possible() -> Iterator[None]:
    """A step that not every problem allows. If it fails for such a reason, the notebook prints that and goes on."""
    try:
        yield
    except CppvalError as error:
        print(f"Left out. {error}")


def outside_bounds(problem: Problem, prices: pd.Series, bounds: pd.DataFrame) -> Iterator[str]:
    """A sentence for each price that lies outside its no-arbitrage bounds, with what may have taken it there."""
    for name, row in bounds.iterrows():
        price = prices[name]
        if price < row.lower - HALF_A_CENT:
            side = f"below its lower bound of {row.lower:,.2f}"
        elif price > row.upper + HALF_A_CENT:
            side = f"above its upper bound of {row.upper:,.2f}"
        else:
            continue
        yield f"{name} is worth {price:,.2f}, {side}. The bounds leave out {_left_out_of_bounds(problem, name)}."


def _left_out_of_bounds(problem: Problem, name: str) -> str:
    """What a project has to live with that its bounds know nothing of."""
    linked = set()
    for link in problem.links:
        owners = {owner for owner, _ in link.choices}
        if name in owners:
            linked |= owners - {name}
    used = {resource for part in problem.project(name).parts for resource in part.uses}
    causes = [f"its link with {other}" for other in sorted(linked)]
    causes += [f"the limit on {resource}" for resource in sorted(used)]
    if problem.hindrance:
        causes.append("the limits and costs of trading")
    return joined(causes) or "her own limits on risk"
