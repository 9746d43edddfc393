"""TOML from users, parsed in bounded time and memory."""

import re
import tomllib
from typing import Any

# tomllib's time and memory grow with the square of a key's parts. The deepest valid key has 11.
MAX_KEY_PARTS = 32

# Closing quotes are optional, so that an unclosed string is passed over once.
_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?)"""
_NEXT_PART = rf"(?:[ \t]*+\.[ \t]*+{_PART})"
_TOKEN = re.compile(
    r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r"|#.*"
    rf"|{_PART}{_NEXT_PART}{{0,{MAX_KEY_PARTS - 1}}}(?P<excess>{_NEXT_PART})?"
)


def parse_toml(text: str) -> dict[str, Any]:
    """As `tomllib.loads`, but a key of absurd depth is a ValueError too."""
    for token in _TOKEN.finditer(text):
        if token["excess"]:
            line = text.count("\n", 0, token.start()) + 1
            raise ValueError(f"a dotted key has more than {MAX_KEY_PARTS} parts (at line {line})")
    return tomllib.loads(text)
