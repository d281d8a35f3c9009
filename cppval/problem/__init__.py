"""A problem as checked and immutable data. Start at `problem.py`.

What the user writes
    problem, with its summary in problem_facts
    states and tree               the states that all projects share, or a sure chain of periods
    drivers and markov_drivers    prices and other levels that move, and histories for those from dated series
    projects and parts            a project, and its actions, outcomes, modes and switches
    links                         what ties projects together, and their resources
    timing                        figures by state, by period and by age
    lattices and capm             builders of trees and prices

How it is worked out
    settling                      the steps below, in order, when a problem is made
    formulas                      with formula_parser and formula_functions
    parameters                    numbers that follow them
    lines                         what the names in an amount mean: named lines, `age` and stocks
    probabilities                 those that were rounded when they were typed
    timetable                     when each thing can happen in a project
    stocks                        the levels that a stock can have
    driver_moments                what the figures of a driver mean

How it is checked
    checks                        the whole, with project_checks, amount_checks and cell_checks for its parts
    unpaid and lattice_check      notices on solving

What is rolled back, from the bottom up
    joint_odds, factors, walks, nodes, levels and shared_world

What is searched
    unfolding                     one tree of all the paths and all the outcome_draws
    sights                        which of those draws the investor might see
    listed_amounts                the projects' figures on that tree

Tools
    immutable, money and summary
"""
