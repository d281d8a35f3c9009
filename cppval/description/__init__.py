"""What a problem and an investor are. Nothing here knows of a solver."""
