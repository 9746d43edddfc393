"""A scenario from a pandapower network."""
