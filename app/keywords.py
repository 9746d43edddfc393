"""Gives a function the fields of a dataclass as its keyword arguments, so they are stated once."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, Protocol, TypeVar

from droopline.settings import ScenarioSource

P = ParamSpec("P")
S = TypeVar("S")
R_co = TypeVar("R_co", covariant=True)


class TakesScenario(Protocol[P, R_co]):
    def __call__(
        self, scenario: ScenarioSource = None, *args: P.args, **keywords: P.kwargs
    ) -> R_co: ...


def keywords_of(
    settings: Callable[P, S],
) -> Callable[[Callable[[ScenarioSource, S], R_co]], TakesScenario[P, R_co]]:
    """Turns `f(scenario, settings)` into `f(scenario=None, *, each field)`.

    Type checkers see the fields through `P`; `help` and notebooks, through the signature.
    """

    def decorate(function: Callable[[ScenarioSource, S], R_co]) -> Any:
        own = inspect.signature(function)
        first = own.parameters["scenario"].replace(default=None)
        signature = own.replace(
            parameters=[first, *inspect.signature(settings).parameters.values()]
        )

        @functools.wraps(function)
        def public(scenario: ScenarioSource = None, **keywords: Any) -> R_co:
            signature.bind(scenario, **keywords)  # its TypeError names no private class
            make: Callable[..., S] = settings
            return function(scenario, make(**keywords))

        arguments = (inspect.getdoc(settings) or "").partition("\n\n")[2]
        public.__doc__ = f"{inspect.getdoc(function)}\n\n{arguments}"
        public.__annotations__ = {p.name: p.annotation for p in signature.parameters.values()}
        vars(public)["__signature__"] = signature
        return public

    return decorate
