"""Stepping the circuit against its nodes and the clock."""
