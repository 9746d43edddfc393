"""Writes the compose file of a scenario (docs/compose.md)."""

import ipaddress
import itertools
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import jinja2

from droopline import compose_setup
from droopline.compose.inputs import anchored, input_paths
from droopline.scenario.control import is_compiled
from droopline.scenario.model import Ibr, Scenario
from droopline.settings import Settings

IMAGE = "droopline:local"
COMPILER_IMAGE = "droopline:compiler"
LIVE_SETTINGS = Path(__file__).with_name("templates") / "live.env"

# Docker's default address pools hold about 30 networks, for all projects together.
_MOST_POOLED_NETWORKS = 12
_DEFAULT_SUBNET = "10.213.0.0/16"
_PREFIX = 28  # a gateway, the broker, the plant and the node, with room for `compose run`
_RESERVED = {
    "setup", "broker", "plant", "outside", "default", "host", "none", "localhost",
    compose_setup.SERVER,
}  # fmt: skip


@dataclass(frozen=True)
class _Node:
    service: str  # also the name of its network and its volume
    name: str
    code: dict[str, str]  # by law key
    subnet: str | None

    @property
    def compiled(self) -> bool:
        return is_compiled(self.code.get("controller", ""))


def needs_compiler(ibrs: Iterable[Ibr]) -> bool:
    return any(ibr.controller.lower().endswith((".c", ".fmu")) for ibr in ibrs)


def compose_text(
    source: str | None, scenario: Scenario, settings: Settings, folder: Path, subnet: str | None
) -> str:
    """`scenario` is `source` as loaded with `settings`; the file is to lie in `folder`."""
    ibrs = [ibr for ibr in scenario.ibrs if ibr.name not in settings.external]
    nodes = [
        _Node(service, ibr.name, compose_setup.code_in_container(ibr), addresses)
        for ibr, service, addresses in zip(
            ibrs, _services(ibr.name for ibr in ibrs), _subnets(subnet, len(ibrs)), strict=True
        )
    ]
    file = Path(os.path.abspath(source)) if source and os.path.isfile(source) else None
    overrides = anchored(settings.overrides or {})
    paths = input_paths(file, overrides, ibrs)
    checkout = find_checkout(folder)
    return _render(
        {
            "image": COMPILER_IMAGE if needs_compiler(ibrs) else IMAGE,
            "compiler": needs_compiler(ibrs),
            "context": checkout and _relative(checkout, folder),
            "source": str(file) if file else source,
            "duration": re.sub(r"\s", "", str(settings.duration or "")),
            "overrides": overrides,
            "inputs": {_relative(path, folder): str(path) for path in paths},
            "home": os.path.expanduser("~") if file else None,
            "nodes": nodes,
            "external": settings.external,
            "pace": settings.pacing()[0],
            "speed": settings.speed,
        }
    )


def find_checkout(folder: Path) -> Path | None:
    """The source tree to build the image from: one around `folder`, or the one installed."""
    for place in folder, *folder.parents, Path(__file__).resolve().parents[2]:
        if (place / "Dockerfile").is_file() and (place / "app" / "compose_setup.py").is_file():
            return place
    return None


def _services(names: Iterable[str]) -> list[str]:
    """A host name for each IBR, as near to its own name as Compose and DNS allow."""
    services: dict[str, None] = {}
    for name in names:
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
        stem = "-".join(re.findall("[a-z0-9]+", plain))[:24].rstrip("-")
        # A key that starts with "x-" is an extension to Compose.
        if not stem[:1].isalpha() or stem.partition("-")[0] == "x" or stem in _RESERVED:
            stem = f"node-{stem}".rstrip("-")
        numbered = (f"{stem}-{n}" for n in itertools.count(2))
        services[next(s for s in itertools.chain([stem], numbered) if s not in services)] = None
    return list(services)


def _subnets(pool: str | None, count: int) -> list[str | None]:
    if pool is None and count <= _MOST_POOLED_NETWORKS:
        return [None] * count
    try:
        network = ipaddress.IPv4Network(pool or _DEFAULT_SUBNET)
    except ValueError as error:
        raise ValueError(f"--subnet is a range such as {_DEFAULT_SUBNET}: {error}") from None
    if network.num_addresses < (needed := max(count, 1) << 32 - _PREFIX):
        raise ValueError(f"--subnet {network} is too small: {count} nodes need {needed} addresses")
    return [str(part) for part in itertools.islice(network.subnets(new_prefix=_PREFIX), count)]


def _relative(path: Path, folder: Path) -> str:
    """With a leading dot, by which Compose tells a path from a volume or an address."""
    relative = os.path.relpath(path, folder)
    if relative.partition("/")[0] == "..":
        return str(path)  # `..` would lead astray from a folder reached through a link
    return relative if relative == "." else f"./{relative}"


def _quoted(text: str) -> str:
    """A YAML string that Compose takes as it is."""
    text = text.replace("\\", "\\\\").replace('"', '\\"').replace("$", "$$")
    if re.search("[\ud800-\udfff]", text):
        raise ValueError(f"{text!a} is not UTF-8, which a compose file needs")
    return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in text) + '"'


def _key(service: str) -> str:
    """Quoted only where YAML would see something other than text."""
    special = ("y", "n", "yes", "no", "on", "off", "true", "false", "null")
    return f'"{service}"' if service in special else service


def _render(values: Mapping[str, object]) -> str:
    environment = jinja2.Environment(
        trim_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined
    )
    environment.filters.update(quoted=_quoted, key=_key)
    template = Path(__file__).with_name("templates") / "compose.yaml.jinja"
    return environment.from_string(template.read_text("utf-8")).render(values)
