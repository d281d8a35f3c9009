"""The package against enumeration, on seeded hard problems. `python tests/comparison --help` lists the options.

The problems:
    cases: the problem of a seed, with its states, budget and market.
    themes: the source of chance, and the themes that steer it towards known ways to go wrong.
    drawn_projects: projects and the links between them.
    drawn_investors: preferences.

The oracle, which shares no model code with the package:
    enumeration: every strategy, with its cash flows.
    market: the cash that follows from those flows and from trades.
    preferences, risks: each preference as a formula, and as cones.
    cones: the language of those cones.
    programs: their solution by HiGHS or Clarabel.
    questions: the best of many strategies, each of which is such a program.
    oracle: optima and breakeven prices.

The comparison:
    verdicts: every way in which the package's answers can fall short.
    command: many seeds side by side.
"""
