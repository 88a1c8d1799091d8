import re
import runpy
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_config_page_is_current():
    page = runpy.run_path(str(ROOT / "docs/make_config_page.py"))["page"]()
    assert (ROOT / "docs/config.md").read_text() == page, "run python docs/make_config_page.py"


def test_links_lead_somewhere():
    for page in ROOT / "README.md", *(ROOT / "docs").glob("*.md"):
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
