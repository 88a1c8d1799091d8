"""The title and links that the server adds to a report. The links would not work in a file."""

import html
import os
import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote_to_bytes

from da_cycler.pages.addresses import address_of
from da_cycler.pages.listing import has_report
from da_cycler.report.templating import TEMPLATES, render_page
from da_cycler.report.title import Title
from da_cycler.store.origin import Origin

UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
RUN_LINK = re.compile(r'<a (?:data-)?href="([^"]+)/report\.html">')


def with_title(page: str, title: Title) -> str:
    """Replace a page's title, since the folder's origin may have changed since it was stored."""
    if title.origin == Origin():
        return page
    heading = render_page(TEMPLATES / "heading.html", title=title)
    for tag, new in ("title", f"<title>{html.escape(str(title))}</title>"), ("h1", heading):
        if old := re.search(f"<{tag}>.*?</{tag}>", page, re.DOTALL):
            page = page.replace(old[0], new, 1)
    return page


def with_navigation(page: str, flow_run: str, sweep: str | None = None) -> str:
    """Add links to the list, to the flow run of this id, and to the sweep at this address."""
    links = render_page(
        Path(__file__).with_name("links.html"),
        flow_run=flow_run if UUID.fullmatch(flow_run) else None,
        sweep=sweep,
    )
    return page.replace("<body>", f"<body>\n{links}", 1)


def with_served_runs(page: str, folder: Path, served: Sequence[Path]) -> str:
    """Point a comparison's links at its runs' addresses, and unlink runs that are not served."""

    def link(found: re.Match[str]) -> str:
        run = Path(os.path.normpath(folder / os.fsdecode(unquote_to_bytes(found[1]))))
        address = address_of(run, served)
        return f'<a href="/reports/{address}">' if address and has_report(run) else "<a>"

    return RUN_LINK.sub(link, page)
