"""The circuit: its equations, and their exact discretization."""
