"""A class itself, given where the text "file.py:Class" would go."""

import sys
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from droopline.scenario.class_parcel import Parcel
    from droopline.scenario.model import Ibr


class ClassReference(str):
    """Reads as "module:Class", or as "__main__:Class" if no import would give that class.

    It reaches another process as plain text, unless it has been `packed`.
    """

    _class: type | None = None
    _parcel: "Parcel | None" = None
    _place = 0  # in the parcel

    @classmethod
    def to(cls, class_: type, suffix: str = "") -> Self:
        """A `suffix` tells it from another class of the same name."""
        module, name = class_.__module__, class_.__name__
        if getattr(sys.modules.get(module), name, None) is not class_:
            module = "__main__"
        # A class made by calling `type` may have a name that a stored scenario could not hold.
        reference = cls(f"{module}:{name if name.isidentifier() else 'Unnamed'}{suffix}")
        reference._class = class_
        return reference

    def load(self) -> Any:
        """Only a process that is to run the class calls this, as unpickling runs code."""
        return self._parcel.classes[self._place] if self._parcel else self._class

    def __reduce__(self) -> tuple[Any, ...]:
        if self._parcel is None:
            return str, (str(self),)
        return type(self), (str(self),), vars(self)

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, _: object) -> Self:
        return self


def classes_of(ibr: "Ibr") -> dict[str, ClassReference]:
    """Those of its law keys that hold a class itself."""
    return {key: law for key, law in vars(ibr).items() if isinstance(law, ClassReference)}


def packed(ibr: "Ibr", pack: Callable[..., "Parcel"]) -> "Ibr":
    """The IBR, with classes that travel. Its loops go in one parcel, as they may share globals."""
    given = classes_of(ibr)
    if not given:
        return ibr
    parcel = pack(*(reference.load() for reference in given.values()))
    laws: dict[str, Any] = {key: ClassReference(text) for key, text in given.items()}
    for place, reference in enumerate(laws.values()):
        reference._parcel, reference._place = parcel, place
    return replace(ibr, **laws)


def why_absent(reference: str) -> str | None:
    """If this text names a class of another program's `__main__`, what to tell the user."""
    module, _, name = reference.rpartition(":")
    if module != "__main__" or hasattr(sys.modules["__main__"], name):
        return None
    return (
        f"{name} was defined in the notebook or script that started the run, and only its name has"
        " come here. Give droopline.run the class itself, which reaches the nodes that it starts;"
        f" or save the class in a file, and name it as 'file.py:{name}' in the scenario or, for"
        " a whole controller, with `droopline node --controller`"
    )
