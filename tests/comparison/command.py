"""Run many seeds side by side, and count what is wrong."""

import argparse
import hashlib
import json
import os
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import cache, partial
from pathlib import Path

from tqdm import tqdm

from comparison.cases import case
from comparison.cones import Undecided
from comparison.oracle import expectation
from comparison.verdicts import FAULTS, HALF_A_CENT, as_if_large, findings

UNPROVEN_SHARE = 1e-3
"""Fewer than this share of the problems may have an unproven answer, on either solver."""


@cache
def _version():
    """Stored answers are used only by the code that worked them out."""
    names = ["cases", "cones", "enumeration", "oracle", "preferences"]
    return hashlib.sha256(b"".join(Path(__file__).with_name(f"{name}.py").read_bytes() for name in names)).hexdigest()


def _expected(example, frictions, folder):
    if folder is None:
        return expectation(example)
    path = folder / _version()[:12] / f"{example.seed}{'' if frictions else '-frictionless'}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps(expectation(example)))
        draft.replace(path)
    return json.loads(path.read_text())


def compare(seed, solvers, frictions=True, folder=None, large=False):
    """A seed's findings, and a tally of what was checked."""
    start, example = time.process_time(), case(seed, frictions)
    try:
        expected = _expected(example, frictions, folder)
    except Undecided as error:
        return [("undecided by the oracle", "", str(error))], Counter()
    middle = time.process_time()
    with as_if_large() if large else nullcontext():
        found = findings(example, expected, solvers)
    tally = Counter({expected["outcome"]: 1, "strategies": "certainty" in expected})
    for quote in expected.get("quotes", {}).values():
        for low, high in (quote["selling"], quote["buying"]):
            tally["absent" if low == high and abs(low) == float("inf") else "prices"] += 1
            tally["loose"] += high - low > HALF_A_CENT / 5
    tally.update({"oracle time": middle - start, "package time": time.process_time() - middle})
    return found, tally


def _arguments(words):
    parser = argparse.ArgumentParser("python tests/comparison", description="Compare cppval with enumeration.")
    parser.add_argument("--count", type=int, default=10_000, help="how many problems (default: 10000)")
    parser.add_argument("--first", type=int, default=0, metavar="SEED", help="the first seed (default: 0)")
    parser.add_argument("--seeds", type=int, nargs="+", help="these seeds alone")
    parser.add_argument("--solvers", nargs="*", default=["open", "gurobi"], help="with none, only the oracle runs")
    parser.add_argument("--workers", type=int, default=os.cpu_count(), help="processes (default: one for each core)")
    parser.add_argument("--cache", type=Path, metavar="FOLDER", help="keep the oracle's answers here")
    parser.add_argument("--no-frictions", action="store_true", help="no trading costs, spreads or dividends")
    parser.add_argument("--large", action="store_true", help="use the methods for large problems")
    return parser.parse_args(words)


def main(words=None):
    options = _arguments(words)
    seeds, frictions = options.seeds or range(options.first, options.first + options.count), not options.no_frictions
    job = partial(compare, solvers=options.solvers, frictions=frictions, folder=options.cache, large=options.large)
    seconds = Counter()
    failed, total = {kind: set() for kind in [*FAULTS, "unproven", "undecided by the oracle"]}, Counter()
    with ProcessPoolExecutor(options.workers) as pool:
        results = pool.map(job, seeds, chunksize=5) if options.workers > 1 else map(job, seeds)
        for seed, (found, tally) in zip(tqdm(seeds, disable=None, leave=False), results):
            total.update(tally)
            seconds[seed] = tally["package time"]
            if found:
                tqdm.write(f"Seed {seed}: {case(seed, frictions).description}")
            for kind, solver, text in found:
                failed[kind].add(seed)
                tqdm.write(f"    {kind} ({solver}): {text.splitlines()[0]}")
    print(
        f"\n{len(seeds):,} problems on {' and '.join(options.solvers) or 'no solver'}: {total['solved']:,} with an "
        f"optimum, {total['infeasible']} infeasible, {total['unbounded']} unbounded, {total['arbitrage']} with an "
        f"arbitrage.\n{total['prices']:,} prices, of which the oracle knows {total['loose']} less well than to a tenth "
        f"of a cent; {total['absent']:,} that do not exist; {total['strategies']:,} best strategies.\n"
        f"CPU seconds: {total['oracle time']:.0f} for the oracle, {total['package time']:.0f} for the package.\n"
        f"Slowest seeds: {', '.join(f'{seed} ({spent:.1f} s)' for seed, spent in seconds.most_common(8))}.\n"
    )
    for kind, bad in failed.items():
        print(f"{kind:>23}: {len(bad)}", *(["in seeds", *sorted(bad)] if bad else []))
    unsettled = failed["unproven"] | failed["undecided by the oracle"]
    return int(any(failed[kind] for kind in FAULTS) or len(unsettled) >= UNPROVEN_SHARE * len(seeds))
