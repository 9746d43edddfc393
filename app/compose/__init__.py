"""Compose files for a scenario."""
