"""Hands the plant, which may not import the studies, its start at the steady state."""

from droopline.plant.model.microgrid import Microgrid
from droopline.plant.stepping.lead_in import SteadyStart


def settle(grid: Microgrid) -> SteadyStart:
    """As `steady.initial_state.settle`, whose imports a black start need not wait for."""
    from droopline.studies.steady import initial_state

    return initial_state.settle(grid)
