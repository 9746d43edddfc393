"""What an operator may switch during a run."""

from droopline.scenario.model import ELEMENTS, Scenario

SWITCHING_ACTIONS = ("connect", "disconnect", "apply", "clear")


def check_operable(scenario: Scenario, action: str, target: str) -> None:
    if action not in SWITCHING_ACTIONS:
        raise ValueError(f"{action!r:.40} is not an action")
    kinds = tuple(kind for kind in ELEMENTS.values() if action in kind.actions)
    names = [e.name for e in scenario.elements if isinstance(e, kinds)]
    if target not in names:
        *others, last = sorted((kind.noun or kind.table for kind in kinds), reverse=True)
        nouns = f"{', '.join(others)} or {last}" if others else last
        known = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
        raise ValueError(f"no {nouns} is named {target!r:.80}; the scenario has {known or 'none'}")
