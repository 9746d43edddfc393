"""The grid-forming tests: their rigs, their criteria and their report."""
