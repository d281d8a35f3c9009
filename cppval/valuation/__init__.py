"""The public questions, and how each is put to the search or the rollback.

prices              value, sweep, solve and policy, with the checks of their arguments
search_or_rollback  which of the two answers a question
explanations        breakdown, flexibility, implied_rate and with_and_without
sensitivity         sensitivity, and the inputs that it moves
risk_attitudes      risk_attitudes and efficient_frontier
market_prices       price_bounds, replicate, martingale_measures and limit_prices
classical_methods   npv and compare_methods
"""
