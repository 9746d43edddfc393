"""Inner loops, one to a file: they make switching states of a voltage reference."""
