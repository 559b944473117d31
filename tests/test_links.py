"""Every relative link and image in README.md and docs/ leads to a file, and to a heading if it names one."""

import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
FENCED = re.compile(r"^```.*?^```$", re.MULTILINE | re.DOTALL)
TARGET = re.compile(r"\]\(([^)\s]+)")
HEADING = re.compile(r"^#+ +(.+)$", re.MULTILINE)


def prose(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """Return the headings as GitHub spells them in a link."""
    return {
        re.sub(r"[^\w -]", "", heading.strip().lower()).replace(" ", "-") for heading in HEADING.findall(prose(page))
    }


def resolves(page, link):
    parts = urlsplit(link)
    if parts.scheme:
        return True
    file = page.parent / unquote(parts.path) if parts.path else page
    return file.exists() and (not parts.fragment or unquote(parts.fragment) in anchors(file))


def broken_links(page):
    return [link for link in TARGET.findall(prose(page)) if not resolves(page, link)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_resolve(page):
    assert broken_links(page) == []


def test_a_missing_file_image_or_heading_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# The `x0` key?\n[a](#the-x0-key) [b](page.md#other) [c](gone.md) ![d](gone.png)\n")
    assert broken_links(page) == ["page.md#other", "gone.md", "gone.png"]
