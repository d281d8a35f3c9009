"""From optima to prices."""
