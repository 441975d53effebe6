import re

import pytest

from manual import FENCE, PAGES, ROOT, first_column, prose, spans


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), flags=re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    targets = re.findall(r"\]\(([^)]+)\)", re.sub(r"`[^`]*`", "", prose(page)))
    return [target.partition("#")[::2] for target in targets if "://" not in target]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in links(page):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_leads_to_every_page():
    assert {ROOT / file for file, _ in links(PAGES[0])} >= set(PAGES[1:])


def test_every_path_into_the_source_exists():
    folders = "benches|cli|cmake|crates|examples|fuzz|loader|scripts|src|tests"
    paths = {span.split()[0] for span in spans() if re.match(f"({folders})/", span)}
    assert len(paths) > 40
    assert [path for path in paths if not (ROOT / path).exists()] == ["tests/AREA/main.rs"]


def test_every_kind_of_code_block_is_known_to_these_tests():
    kinds = {kind for page in PAGES for kind, _ in FENCE.findall(page.read_text())}
    assert kinds == {"json", "json params", "json input", "json output", "sh", "python", "text"}


def test_the_reference_lists_the_error_codes():
    source = (ROOT / "src/nodes/error.rs").read_text()
    # A call that was interrupted emits nothing.
    codes = set(re.findall(r'Self::\w+ => "(\w+)"', source)) - {"interrupted"}
    assert first_column("reference.md", "Errors") == codes
