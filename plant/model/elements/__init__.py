"""One module for each table in `scenario.model.ELEMENTS`, found by that table's name.

Each has `add(network, element)`, which gives the network that element's branches, capacitors and
probes. The order in which it adds states is part of every digest.
"""
