"""The pages of the manual, and the code in them."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```([^\n]*)\n(.*?)^```$", re.M | re.S)


def prose(page):
    return FENCE.sub("", page.read_text())


def blocks(kind):
    """The code blocks whose opening fence names `kind`."""
    found = (FENCE.findall(page.read_text()) for page in PAGES)
    return [code for fences in found for opening, code in fences if opening == kind]


def spans():
    """The code between backticks."""
    return {span for page in PAGES for span in re.findall(r"`([^`]+)`", prose(page))}


def first_column(page, heading):
    """The names in the first column of the tables under a heading."""
    section = prose(ROOT / "docs" / page).partition(f"# {heading}\n")[2].partition("\n#")[0]
    cells = re.findall(r"^\| (.*?) \|", section, flags=re.M)
    return {name for cell in cells for name in re.findall(r"`(\w+)`", cell)}
