"""A node's answers: whether it may plan, and what is wrong with one that will not do."""

from droopline.protocol import messages
from droopline.protocol.messages import BLOCKED, DECISION, PLAN, PLANS, Message, Reply
from droopline.protocol.step_link.law import check_plan


def names_plans(message: Message) -> bool:
    """Whether an `attach` offers plans, or an `attached` agrees to them."""
    capabilities = message.get("capabilities")
    return isinstance(capabilities, list) and PLANS in capabilities


def unpack_reply(data: bytes, plans: bool) -> tuple[int, Reply]:
    """The step and its answer. Raises ValueError with what was sent, and the rule it breaks."""
    rule = f"a decision is [{DECISION}, step, state] in whole numbers, with a state 0 to {BLOCKED}"
    match messages.value_of(messages.in_integers(data)):
        case [kind, int(step), int(state)] if kind == DECISION and state <= BLOCKED:
            return step, state
        case [kind, *_] if kind == PLAN and not plans:
            rule = f'a plan needs "capabilities": ["{PLANS}"] in `attach`'
        case [kind, int(step), int(samples), list(states)] if kind == PLAN and None not in states:
            try:
                check_plan(samples, states)
                return step, (samples, states)
            except ValueError as error:
                rule = str(error)
        case [kind, *_] if kind == PLAN:
            rule = f"a plan is [{PLAN}, step, samples, [tick, state, ...]] in whole numbers from 0"
    raise ValueError(f"{messages.describe(data)}; {rule}")
