"""Run many seeds side by side, and count what is wrong."""

import argparse
import hashlib
import json
import math
import os
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import cache, partial
from pathlib import Path

from tqdm import tqdm

from comparison.cases import case
from comparison.oracle import expectation
from comparison.programs import Undecided
from comparison.verdicts import FAULTS, HALF_A_CENT, as_if_large, findings

UNPROVEN_SHARE = 1e-3
"""Fewer than this share of the problems may have an unproven answer, on either solver."""

UNSETTLED = ["unproven", "undecided by the oracle"]
"""The kinds of finding that count towards that share."""

LOOSE = HALF_A_CENT / 5
"""The report counts the prices that the oracle knows less well than this, which is a tenth of a cent."""

NOT_THE_ORACLE = ("__", "test_", "command", "verdicts")
"""How the names begin of the files here that have no say in the oracle's answers."""


@cache
def _version():
    """Stored answers are used only by the code that worked them out."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("*.py")):
        if not path.name.startswith(NOT_THE_ORACLE):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def _expected(example, frictions, harsh, folder):
    """The oracle's answers, which are kept in `folder` if there is one."""
    if folder is None:
        return expectation(example)
    suffix = "" if frictions else "-frictionless"
    if harsh:
        suffix += "-harsh"
    path = folder / _version() / f"{example.seed}{suffix}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")  # Another run must never read half a file.
        draft.write_text(json.dumps(expectation(example)))
        draft.replace(path)
    return json.loads(path.read_text())


def compare(seed, solvers, frictions=True, folder=None, large=False, harsh=False):
    """A seed's findings, and a tally of what was checked."""
    start = time.process_time()
    example = case(seed, frictions, harsh)
    try:
        expected = _expected(example, frictions, harsh, folder)
    except Undecided as error:
        return [("undecided by the oracle", "", str(error))], Counter()
    oracle_done = time.process_time()
    with as_if_large() if large else nullcontext():
        found = findings(example, expected, solvers)

    tally = _tally(expected)
    tally["oracle time"] = oracle_done - start
    tally["package time"] = time.process_time() - oracle_done
    return found, tally


def _tally(expected):
    """How many answers of each kind the oracle gave for one case."""
    tally = Counter([expected["outcome"]])
    if "certainty" in expected:
        tally["strategies"] += 1
    for quote in expected.get("quotes", {}).values():
        for low, high in (quote["selling"], quote["buying"]):
            if low == high and math.isinf(low):
                tally["absent"] += 1
            else:
                tally["prices"] += 1
            if high - low > LOOSE:
                tally["loose"] += 1
    return tally


def _arguments(words):
    """The options of the command line."""
    parser = argparse.ArgumentParser("python tests/comparison", description="Compare cppval with enumeration.")
    parser.add_argument("--count", type=int, default=10_000, help="how many problems (default: 10000)")
    parser.add_argument("--first", type=int, default=0, metavar="SEED", help="the first seed (default: 0)")
    parser.add_argument("--seeds", type=int, nargs="+", help="these seeds alone")
    parser.add_argument("--solvers", nargs="*", default=["open", "gurobi"], help="with none, only the oracle runs")
    parser.add_argument("--workers", type=int, default=os.cpu_count(), help="processes (default: one for each core)")
    parser.add_argument("--cache", type=Path, metavar="FOLDER", help="keep the oracle's answers here")
    parser.add_argument("--no-frictions", action="store_true", help="no trading costs, spreads or dividends")
    parser.add_argument("--large", action="store_true", help="use the methods for large problems")
    parser.add_argument("--harsh", action="store_true", help="give every problem securities and a very rare state")
    return parser.parse_args(words)


def main(words=None):
    """Run the comparison. The exit code is 1 if anything is wrong, or if too much is unsettled."""
    options = _arguments(words)
    seeds = options.seeds or range(options.first, options.first + options.count)
    frictions = not options.no_frictions
    job = partial(
        compare,
        solvers=options.solvers,
        frictions=frictions,
        folder=options.cache,
        large=options.large,
        harsh=options.harsh,
    )

    total = Counter()
    seconds_by_seed = Counter()
    seeds_by_kind = {kind: set() for kind in FAULTS + UNSETTLED}
    with ProcessPoolExecutor(options.workers) as pool:
        if options.workers > 1:
            results = pool.map(job, seeds, chunksize=5)
        else:
            results = map(job, seeds)
        for seed, (found, tally) in zip(tqdm(seeds, disable=None, leave=False), results):
            total.update(tally)
            seconds_by_seed[seed] = tally["package time"]
            if found:
                tqdm.write(f"Seed {seed}: {case(seed, frictions, options.harsh).description}")
            for kind, solver, text in found:
                seeds_by_kind[kind].add(seed)
                tqdm.write(f"    {kind} ({solver}): {text.splitlines()[0]}")

    _print_totals(len(seeds), options.solvers, total, seconds_by_seed)
    for kind, failed in seeds_by_kind.items():
        line = f"{kind:>23}: {len(failed)}"
        if failed:
            line += " in seeds " + " ".join(map(str, sorted(failed)))
        print(line)

    any_fault = any(seeds_by_kind[kind] for kind in FAULTS)
    unsettled = {seed for kind in UNSETTLED for seed in seeds_by_kind[kind]}
    if any_fault or len(unsettled) >= UNPROVEN_SHARE * len(seeds):
        return 1
    return 0


def _print_totals(count, solvers, total, seconds_by_seed):
    """Say what was checked, and how long it took."""
    solver_names = " and ".join(solvers) or "no solver"
    slowest = ", ".join(f"{seed} ({seconds:.1f} s)" for seed, seconds in seconds_by_seed.most_common(8))
    print(
        f"\n{count:,} problems on {solver_names}: {total['solved']:,} with an optimum, "
        f"{total['infeasible']} infeasible, {total['unbounded']} unbounded, {total['arbitrage']} with an arbitrage."
    )
    print(
        f"{total['prices']:,} prices, of which the oracle knows {total['loose']} less well than to a tenth of a cent; "
        f"{total['absent']:,} that do not exist; {total['strategies']:,} best strategies."
    )
    print(f"CPU seconds: {total['oracle time']:.0f} for the oracle, {total['package time']:.0f} for the package.")
    print(f"Slowest seeds: {slowest}.\n")
