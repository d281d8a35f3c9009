"""A problem as checked and immutable data. Start at `problem.py`.

What the user writes:   states, tree, drivers, markov_drivers, projects, links and timing
What builds it for her: lattices and capm
How it is worked out:   formulas, parameters and probabilities
How it is checked:      checks for the whole, cell_checks for one cell, and unpaid for a notice on solving
What is solved:         shared_world period by period, or its unfolding into one tree with the outcome_draws
Tools:                  immutable and summary
"""
