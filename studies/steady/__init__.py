"""The steady state, by phasors."""
