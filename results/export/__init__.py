"""Waveforms in other programs' formats."""
