"""What the pages about containers tell users to type."""

import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "deployment.md").read_text(encoding="utf-8")


class Manual(NamedTuple):
    """The page's blocks that claim to be run here, in order. One more or fewer is an error."""

    start: str
    replay: str
    scale: str
    own_problem: str
    migrate: str
    make_credentials: str
    start_with_tls: str
    on_any_host: str
    on_coordinator_host: str
    on_learner_host: str
    on_client_host: str


class SitesGuide(NamedTuple):
    start: str
    start_with_tls: str


def _blocks(page):
    return re.findall(r"<!-- run by tests/containers -->\n```sh\n(.*?)```", page, re.DOTALL)


MANUAL = Manual(*_blocks(PAGE))
SITES_GUIDE = SitesGuide(*_blocks((ROOT / "docs" / "sites.md").read_text(encoding="utf-8")))
(KAFKA_EXAMPLE,) = _blocks((ROOT / "docs" / "streams.md").read_text(encoding="utf-8"))
