"""From a problem and an investor to a proven best strategy."""
