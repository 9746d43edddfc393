"""The link between the plant and one node: measurements down, switching states up."""
