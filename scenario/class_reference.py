"""A class itself, given where the text "file.py:Class" would go."""

import pickle
from typing import Any, Self


class ClassReference(str):
    """Reads as "module:Class", and takes the class along to another process."""

    _class: type | None = None
    _pickled = b""

    @classmethod
    def to(cls, class_: type) -> Self:
        reference = cls(f"{class_.__module__}:{class_.__name__}")
        reference._class = class_
        return reference

    def find(self) -> Any:
        """Only a process that is to run the class calls this, as unpickling runs code."""
        return self._class or pickle.loads(self._pickled)
