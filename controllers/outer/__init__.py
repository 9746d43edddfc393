"""Outer loops, one to a file: they set frequency and voltage."""
