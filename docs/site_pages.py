"""MkDocs hooks that add the site's pages which are not in docs/.

These are the README, the contributors' page, each package's public names, and the source files
that the manual links to. The pages' own links suit the repository, and are redirected here.
"""

import os
import re
from importlib import import_module
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
FROM_THE_ROOT = {"index.md": ROOT / "README.md", "CONTRIBUTING.md": ROOT / "CONTRIBUTING.md"}
# Each package, with the classes that its functions return but that it does not export.
PACKAGES = {
    "da_cycler": ["da_cycler.results.run.Run"],
    "da_flows": [],
    "da_letkf": [],
    "da_model": [],
}
KEYS_OF_EXPERIMENT = (
    "::: da_cycler.Experiment",
    "::: da_cycler.Experiment\n\nIts arguments are [the config's keys](../config.md), for the "
    "built-in model or for your own.",
)
LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#]+")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = {name: path.read_text() for name, path in FROM_THE_ROOT.items()}
    for package, more in PACKAGES.items():
        module = import_module(package)
        names = [f"{package}.{name}" for name in module.__all__]
        entries = [f"# {package}", str(module.__doc__), *(f"::: {name}" for name in names + more)]
        pages[f"python/{package}.md"] = "\n\n".join(entries).replace(*KEYS_OF_EXPERIMENT)
    for page in *FROM_THE_ROOT.values(), *DOCS.glob("*.md"):
        for link in LINK.findall(page.read_text()):
            target = (page.parent / link).resolve()
            if _page_of(target).startswith("source/") and target.exists():
                pages[_page_of(target)] = _shown(target)
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if "/" in (name := page.file.src_uri):
        return markdown
    folder = ROOT if name in FROM_THE_ROOT else DOCS
    return LINK.sub(lambda link: _page_of((folder / link[0]).resolve()), markdown)


def _page_of(path: Path) -> str:
    """Where the site has a file or a folder of the repository."""
    if DOCS in path.parents and path.suffix != ".py":
        return str(path.relative_to(DOCS))
    known = {source: name for name, source in FROM_THE_ROOT.items()}
    return known.get(path) or f"source/{os.path.relpath(path, ROOT)}.md"


def _shown(path: Path) -> str:
    """A text file, or those in a folder, as a page of code."""
    parts = ["---\nsearch: {exclude: true}\n---", f"# {path.relative_to(ROOT)}"]
    for file in sorted(path.iterdir()) if path.is_dir() else [path]:
        if file.suffix in (".py", ".yaml", ".sh", ".toml", ".template", ".csv"):
            parts += [f"## {file.name}"] * path.is_dir()
            parts.append(f"````{file.suffix[1:]}\n{file.read_text()}````")
    return "\n\n".join(parts)
