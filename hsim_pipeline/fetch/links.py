"""The files that hsim reads, among the hundreds that PJM's FTR page links to."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from html.parser import HTMLParser
from urllib.parse import unquote, urljoin, urlsplit, urlunsplit

from hsim_pipeline.fetch.client import BadBodyError, UnavailableError
from hsim_pipeline.ingest.auction_names import auction_of_file
from hsim_pipeline.market.auctions import Auction

_PJM_HOSTS = ("www.pjm.com", "pjm.com")
_NOTICE = re.compile(r"password|sign.?in|log.?in|slow down|too many|maintenance|unavailable|try again", re.IGNORECASE)
_RESULTS, _NOT_RESULTS = re.compile(r"results|^\d{6}-ftr\."), re.compile(r"\b(arrs?|example|liquidat\w+)\b")


@dataclass(frozen=True)
class Link:
    url: str
    name: str  # to keep it under; never a path


@dataclass
class Links:
    auctions: dict[Auction, Link] = field(default_factory=dict)
    schedules: dict[int, Link] = field(default_factory=dict)
    model_updates: dict[date, Link] = field(default_factory=dict)


class _Anchors(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.found: list[list[str]] = []  # each link's address and text
        self._is_open = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "a":
            self.found.append([dict(attrs).get("href") or "", ""])
            self._is_open = True

    def handle_endtag(self, tag: str) -> None:
        self._is_open &= tag != "a"

    def handle_data(self, data: str) -> None:
        if self._is_open:
            self.found[-1][1] += f" {data}"


def _absolute(href: str, site: str) -> str:
    """The page's links start from the site's root, with a slash or without."""
    parts = urlsplit(href.strip())
    if parts.hostname in (None, *_PJM_HOSTS):  # `site` may be a mirror
        return urlunsplit(("", "", f"{site}/{parts.path.lstrip('/')}", parts.query, ""))
    return urljoin(site, href.strip())


def _add(links: Links, url: str, text: str) -> None:
    """By the file's name, since some labels give the wrong type. An opaque link has only its label."""
    name = re.sub(r"[^a-z0-9.]+", "-", unquote(urlsplit(url).path.rpartition("/")[2]).lower()).lstrip(".-")
    if name.endswith(".ashx"):
        if found := re.fullmatch(r"(\d\d?)\.(\d\d?)\.(?:19|20)(\d\d) CSV", text):
            name = f"ftr-model-update-{found[1]:0>2}-{found[2]:0>2}-{found[3]}.csv"
        elif found := re.match(r"(\d{4}) FTR/ARR Market Schedule", text):
            name = f"{found[1]}-ftr-arr-market-schedule.xls"
    if not re.search(r"\.(xlsx?|csv|zip)$", name):
        return
    if found := re.match(r"ftr-model-update-(\d\d?)-(\d\d?)-(?:20)?(\d\d)\D", name):
        links.model_updates.setdefault(date(2000 + int(found[3]), int(found[1]), int(found[2])), Link(url, name))
    elif found := re.match(r"(\d{4})-(\d{4}-)?ftr-arr-market-schedule", name):
        links.schedules.setdefault(int(found[1]), Link(url, name))
    elif _RESULTS.search(name) and not _NOT_RESULTS.search(name) and (auction := auction_of_file(name)):
        links.auctions.setdefault(auction, Link(url, name))


def links_of(site: str, page: bytes) -> Links:
    anchors, links = _Anchors(), Links()
    anchors.feed(text := page.decode("utf-8", "replace"))
    for href, label in anchors.found:
        with suppress(ValueError):  # no address, no date, or no one auction
            _add(links, _absolute(href, site), " ".join(label.split()))
    if links == Links():
        why = "PJM's FTR page had no link to a file that hsim reads"
        raise BadBodyError(f"{why}, and looked like a notice") if _NOTICE.search(text) else UnavailableError(why)
    if (
        re.search("<html", text, re.IGNORECASE)
        and not re.search("</(html|body)", text, re.IGNORECASE)
        and len(text) > 20_000
    ):
        raise BadBodyError("PJM's FTR page was cut short")
    return links
