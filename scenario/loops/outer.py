"""The built-in outer loops."""

from droopline.scenario.loops.registry import Loop, built_in


@built_in("outer_loop", "droop")
class Droop(Loop):
    """Frequency falls with filtered active power, and voltage with reactive power."""
