"""What an operator may switch during a run."""

from droopline.scenario.model import Fault, Ibr, Scenario

SWITCHING_ACTIONS = ("connect", "disconnect", "apply", "clear")


def check_operable(scenario: Scenario, action: str, target: str) -> None:
    """IBRs are left out: the recorded channels are laid out on which of them may leave."""
    if action not in SWITCHING_ACTIONS:
        raise ValueError(f"{action!r:.40} is not an action")
    if action in ("apply", "clear"):
        kinds, names = "fault", [fault.name for fault in scenario.faults]
    else:
        kinds = "load, line or capacitor"
        names = [e.name for e in scenario.elements if not isinstance(e, Ibr | Fault)]
    if target not in names:
        known = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
        raise ValueError(f"no {kinds} is named {target!r:.80}; the scenario has {known or 'none'}")
