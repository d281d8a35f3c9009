"""How finely money is told apart."""

HALF_A_CENT = 0.005
"""A price is proven to within this, so two amounts that are no further apart count as the same."""
