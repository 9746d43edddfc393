"""From an IBR's parameters to something that a step link can call."""

import importlib
from collections.abc import Callable, Mapping
from typing import Any

from droopline.controllers.cascade import Cascade
from droopline.controllers.hosts import python_class
from droopline.controllers.hosts.python_parts import PythonInner, PythonOuter
from droopline.controllers.hosts.user_object import UserCode
from droopline.controllers.parameters import from_message
from droopline.controllers.parts import InnerLoop, OuterLoop
from droopline.controllers.tape import Tape
from droopline.protocol.step_link.law import Law, PythonLaw
from droopline.scenario.control import is_compiled, is_users, loops_of


class UserLaw(PythonLaw):
    """A law that is a user's code, in whole or in part."""

    code: UserCode
    reschedule: Callable[[list[dict[str, float]]], None]  # only if it follows set-points


def make_law(message: Mapping[str, Any]) -> Law:
    """Its `tape` holds what it records. Raises RuntimeError if a user's class cannot be loaded."""
    parameters, tape = from_message(message), Tape()
    if is_compiled(parameters.controller):
        from droopline.controllers.hosts.compiled.loading import compiled_law

        return compiled_law(parameters)
    code = UserCode(parameters, tape)
    if is_users(parameters.controller):
        user = code.make(parameters.controller, python_class.Controller)
        host = python_class.Host(user, parameters)
        law = UserLaw(host.decide, code.close, plans=True)
        if user.instance.takes_setpoints is True:
            law.reschedule = host.reschedule
    else:
        outer, inner = loops_of(parameters)
        cascade = Cascade(
            parameters,
            _part(code, "outer", outer, OuterLoop, PythonOuter),
            _part(code, "inner", inner, InnerLoop, PythonInner),
            tape,
        )
        if not code.objects:
            return cascade
        law = UserLaw(cascade.decide, code.close, cascade.plans)
        law.reschedule = cascade.reschedule
    law.code, law.tape = code, tape
    return law


def _part(code: UserCode, kind: str, name: str, base: type, adapter: type) -> Any:
    part: Any
    if is_users(name):
        user = code.make(name, base)
        part, compiled = user.instance, adapter(user)
    else:
        module = importlib.import_module(f"droopline.controllers.{kind}.{name}")
        part = compiled = module.LOOP(code.parameters)
    if code.parameters.record_signals:
        part._use_tape(code.tape)
    return compiled
