"""Lets every command print to a terminal that is not UTF-8."""

import codecs
import io
import sys

# One letter for one, so that tables stay aligned.
_PLAIN = {"–": "-", "−": "-", "×": "x", "µ": "u"}


def tolerate_any_encoding() -> None:
    codecs.register_error("droopline", _substitute)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="droopline")


def _substitute(error: UnicodeError) -> tuple[str | bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    if "\udc80" <= letter <= "\udcff":  # a byte of a file's name, which goes out as it came in
        return letter.encode(errors="surrogateescape"), error.start + 1
    return _PLAIN.get(letter, ascii(letter)[1:-1]), error.start + 1
