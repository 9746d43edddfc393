"""Finds fonts for the letters of a name that matplotlib's own font lacks."""

import contextlib
import functools
import re
import zlib

from matplotlib import font_manager

DEFAULT_FAMILY = "DejaVu Sans"  # it comes with matplotlib


def families_for(text: str) -> list[str]:
    """The default family, then those that the rest of the text needs."""
    needed = {_family_with(letter) for letter in text} - {DEFAULT_FAMILY}
    return [DEFAULT_FAMILY, *sorted(filter(None, needed))]


def drawable(name: str) -> str:
    """The name, or else what can be drawn of it and a tag that tells it from other names."""
    if all(map(_family_with, name)):
        return name
    kept = re.sub(r"\?+", "?", "".join(c if _family_with(c) else "?" for c in name))
    return f"{kept} #{zlib.crc32(name.encode()) >> 8:06x}"


@functools.cache
def _family_with(letter: str) -> str | None:
    if letter.isascii():
        return DEFAULT_FAMILY
    upright = (
        font
        for font in font_manager.fontManager.ttflist
        # Last Resort has a placeholder box for every letter.
        if font.style == "normal" and font.weight in (400, "normal") and "Resort" not in font.name
    )
    for font in sorted(upright, key=lambda font: (font.name != DEFAULT_FAMILY, font.name)):
        with contextlib.suppress(OSError, RuntimeError):  # removed since matplotlib listed it
            if font_manager.get_font(font.fname).get_char_index(ord(letter)):
                return font.name
    return None
