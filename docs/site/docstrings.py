"""The reference of `droopline.__all__`, as Markdown, from docstrings in Google's style."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import droopline

SECTION = re.compile(r"^(Args|Attributes|Returns|Raises):\n((?:(?: .*)?\n)+)", re.MULTILINE)
ENTRY = re.compile(r"^(\w[\w, ]*): (.*(?:\n .*)*)", re.MULTILINE)
HEADINGS = {"Args": "Argument", "Attributes": "Attribute", "Raises": "Raises"}


def entries(body: str) -> list[tuple[list[str], str]]:
    """The names of each entry in a section, with its text."""
    found = ENTRY.findall(textwrap.dedent(body))
    return [(names.split(", "), " ".join(text.split())) for names, text in found]


def described(thing: Any) -> dict[str, str]:
    """What the docstring says of each argument and attribute."""
    sections = SECTION.findall(f"{inspect.getdoc(thing)}\n")
    bodies = [body for title, body in sections if title in ("Args", "Attributes")]
    return {name: text for body in bodies for names, text in entries(body) for name in names}


def members(cls: type) -> Iterator[tuple[str, Any]]:
    """Our own public methods and properties, but for those shown under a public base class."""
    for name in dir(cls):
        owner = next(base for base in cls.__mro__ if name in vars(base))
        shown_here = owner is cls or owner.__name__ not in droopline.__all__
        member = getattr(cls, name)
        ours = owner.__module__.startswith("droopline") and not name.startswith("_")
        computed = isinstance(member, property) or hasattr(member, "attrname")  # cached_property
        if ours and shown_here and (inspect.isroutine(member) or computed):
            yield name, member


def parameters(function: Any) -> list[inspect.Parameter]:
    found = inspect.signature(function).parameters.values()
    return [each.replace(annotation=each.empty) for each in found if each.name != "self"]


def _section(match: re.Match[str]) -> str:
    title, body = match.groups()
    if title == "Returns":
        return f"**Returns:** {' '.join(body.split())}\n\n"
    rows = [
        "| " + ", ".join(f"`{name}`" for name in names) + " | " + text.replace("|", r"\|") + " |\n"
        for names, text in entries(body)
    ]
    return f"| {HEADINGS[title]} | Meaning |\n|---|---|\n{''.join(rows)}\n"


def _markdown(thing: Any) -> str:
    text = SECTION.sub(_section, f"{inspect.getdoc(thing)}\n")
    text = re.sub(r"(?m)(?:^>>> .*\n)+", lambda lines: f"```pycon\n{lines[0]}```\n", text)
    # Outside code, a star is a pattern's and not emphasis.
    return re.sub(r"(?s)(`+).*?\1|\*", lambda found: found[0] if found[1] else r"\*", text)


def _entry(level: str, name: str, thing: Any) -> str:
    call = ""
    if inspect.isroutine(thing) and callable(thing):
        line = f"{name}{inspect.Signature(parameters(thing))}"
        call = f"```python\n{textwrap.fill(line, 84, subsequent_indent='    ')}\n```\n\n"
    return f"\n{level} `{name}`\n\n{call}{_markdown(thing)}"


def reference() -> str:
    parts = []
    for name in sorted(droopline.__all__, key=lambda name: (name[0].isupper(), name)):
        thing = getattr(droopline, name)
        parts.append(_entry("##", name, thing))
        if inspect.isclass(thing):
            parts += [_entry("###", f"{name}.{each}", member) for each, member in members(thing)]
    return "".join(parts)
