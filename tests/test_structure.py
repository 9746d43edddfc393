"""The shape of the package: who imports whom, and what is public."""

import re

import pytest
from support import ROOT

import droopline
from droopline.cli import COMMANDS

MAY_IMPORT = {
    "protocol": set(),
    "scenario": set(),
    "results": {"scenario"},
    "controllers": {"protocol", "scenario"},
    "plant": {"protocol", "scenario", "results"},
    "broker": {"protocol", "scenario"},
    "studies": {"protocol", "scenario", "results", "controllers", "plant", "broker"},
}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_go_one_way(folder):
    statement = re.compile(r"^\s*(?:from|import) droopline\b\.?(\w*)", re.MULTILINE)
    sources = [path for kind in ("py", "pyx", "pxd") for path in (ROOT / folder).rglob(f"*.{kind}")]
    imported = {name for path in sources for name in statement.findall(path.read_text("utf-8"))}
    assert folder in imported
    assert imported - {folder} <= MAY_IMPORT[folder]


def test_controllers_import_only_the_declarations_of_a_scenario():
    statement = re.compile(r"^\s*(?:from|import) droopline\.scenario\b\.?(\w*)", re.MULTILINE)
    sources = (ROOT / "controllers").rglob("*.p[yx]*")
    texts = [path.read_text("utf-8") for path in sources if path.suffix != ".pyc"]
    imported = {name for text in texts for name in statement.findall(text)}
    assert "control_keys" in imported
    keys = {"control", "control_keys", "declaration", "loops", "model"}
    assert imported <= keys | {"class_reference", "units"}


def test_every_public_name_exists_and_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text("utf-8")
    for name in droopline.__all__:
        assert getattr(droopline, name).__doc__
        assert f"`{name}" in manual


def test_help_lists_every_command(spawn):
    spawn("--help").ends_with(0, "(?s)" + ".*".join(rf"\n  {name} +\w" for name in COMMANDS))


def test_links_in_the_docs_lead_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}

    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {path}#{anchor}"
