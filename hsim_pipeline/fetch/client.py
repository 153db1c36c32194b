"""One of the two hosts: asked at a steady pace, within time limits, again after a failure, and never past itself."""

import json
import os
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeVar
from urllib.parse import urljoin, urlsplit

import requests
import tenacity
from urllib3.exceptions import HTTPError, ReadTimeoutError

from hsim_pipeline.common.version import __version__
from hsim_pipeline.ingest.tables.opening import kind_of

T = TypeVar("T")
KEY_HEADER = "Ocp-Apim-Subscription-Key"
CONNECT_SECONDS, SILENT_SECONDS, WHOLE_SECONDS = 15, 420, 900  # a page has taken five minutes to start
TRIES, TRIES_ON_A_BAD_BODY = 6, 3
FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 0.5, 900
MOST_BYTES = 256 << 20
_MOST_REDIRECTS, _MOST_FAILURES_IN_A_ROW = 5, 3
_VALIDATORS = {"etag": "If-None-Match", "last-modified": "If-Modified-Since"}
_SIGN_IN = "it is behind PJM's sign-in"


class FetchError(Exception):
    """Why something could not be had, in words for the to-do list."""


class UnavailableError(FetchError):
    """The service does not give it, and asking again soon would not help."""

    def __init__(self, why: str = _SIGN_IN, status: int | None = None) -> None:
        super().__init__(why)
        self.status = status


class RefusedError(UnavailableError):
    """It came whole, and a run would refuse it."""


class PassingError(FetchError):
    """Another try may succeed."""

    weight = 1.0  # towards leaving the host alone

    def __init__(self, why: str, retry_after_seconds: float = 0) -> None:
        super().__init__(why)
        self.retry_after_seconds = retry_after_seconds


class TimedOutError(PassingError):
    """The service was too slow over it."""


class UnchangedError(Exception):
    """The file is as it was when its validators were given."""


class BadBodyError(PassingError):
    """Status 200, and not what was asked for."""

    def __init__(self, why: str, *, may_be_a_notice: bool = True) -> None:
        super().__init__(why)
        self.weight = 0.5 if may_be_a_notice else 0


def _origin(url: str) -> tuple[str, str]:
    parts = urlsplit(url)
    return parts.scheme, parts.netloc.lower().removesuffix(":443" if parts.scheme == "https" else ":80")


def _explanation(body: bytes) -> str:
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        return ": " + "; ".join(str(error["message"]) for error in json.loads(body)["errors"])[:300]
    return ""


class Host:
    def __init__(
        self, url: str, per_minute: float, clock_file: Path, say: Callable[[str], None], key: str | None = None
    ) -> None:
        """`clock_file` is touched at each request, so that a restart keeps the pace too."""
        self.url, self.pause_seconds, self.requests = url.rstrip("/"), 60 / per_minute, 0
        self._clock_file, self._say, self._key = clock_file, say, key
        since = time.time() - clock_file.stat().st_mtime if clock_file.exists() else self.pause_seconds
        self._next_at = time.monotonic() + self.pause_seconds - max(since, 0)
        self._failures = 0.0
        self.given_up: str | None = None  # why the host is not asked any more
        self._session = requests.Session()  # which takes the user's proxy, and REQUESTS_CA_BUNDLE
        self._session.verify = os.environ.get("SSL_CERT_FILE") or os.environ.get("SSL_CERT_DIR") or True
        self._session.headers.update({"User-Agent": f"hsim/{__version__}", "Accept-Encoding": "gzip"})

    def owns(self, url: str) -> bool:
        return _origin(url) == _origin(self.url)

    def get(
        self,
        url: str,
        accept: Callable[[bytes], T],
        params: Mapping[str, str] | None = None,
        *,
        can_ask_less: bool = False,
        validators: dict[str, str] | None = None,
    ) -> T:
        """What `accept` makes of the body. It raises BadBodyError to have it asked for again.

        If the caller `can_ask_less`, a time-out is left to it. `validators` are the headers that ask whether a file
        has changed, and are brought up to date.
        """
        if self.given_up:
            raise FetchError(self.given_up)

        def is_tried_again(error: BaseException) -> bool:
            return isinstance(error, PassingError) and not (can_ask_less and isinstance(error, TimedOutError))

        def attempt() -> T:
            headers, body = self._body(url, params, validators or {})
            found = accept(body)
            if validators is not None:
                validators.clear()
                validators.update({asked: headers[given] for given, asked in _VALIDATORS.items() if given in headers})
            return found

        retry = tenacity.retry_if_exception(is_tried_again)
        try:
            found = tenacity.Retrying(retry=retry, stop=_has_tried_enough, wait=self._pause, reraise=True)(attempt)
        except PassingError as error:
            self._failures += error.weight * is_tried_again(error)
            if self._failures >= _MOST_FAILURES_IN_A_ROW:
                self.given_up = f"not asked, since {urlsplit(self.url).netloc} kept failing: {error}"
            raise
        self._failures = 0
        return found

    def _pause(self, state: tenacity.RetryCallState) -> float:
        error = state.outcome and state.outcome.exception()
        assert isinstance(error, PassingError)
        doubling = max(FIRST_PAUSE_SECONDS, 2 * self.pause_seconds) * 2.0 ** (state.attempt_number - 1)
        seconds = min(max(doubling, error.retry_after_seconds), LONGEST_PAUSE_SECONDS)
        if not _has_tried_enough(state):
            self._say(f"Trying again in {seconds:.3g} s, as {error}")
        return seconds

    def _body(
        self, url: str, params: Mapping[str, str] | None, validators: Mapping[str, str]
    ) -> tuple[Mapping[str, str], bytes]:
        for _ in range(_MOST_REDIRECTS):
            if not self.owns(url):
                raise UnavailableError(f"{_SIGN_IN}, or on another host")
            status, headers, body = self._ask(url, params, validators)
            if status in (301, 302, 303, 307, 308) and "location" in headers:
                url, params = urljoin(url, headers["location"]), None
            elif status == 200:
                if self._may_be_cut(headers, body) and self._ask(url, params, {})[2] != body:
                    raise BadBodyError("it came cut, or differently each time")
                return headers, body
            elif status == 304 and validators:
                raise UnchangedError
            elif status in (408, 504):
                raise TimedOutError(f"the service answered with status {status}")
            elif status == 429 or status >= 500:
                wait = headers.get("retry-after", "")
                raise PassingError(f"the service answered with status {status}", int(wait) if wait.isdecimal() else 0)
            elif status in (404, 410):
                raise UnavailableError("PJM has no such file, or not yet", status)
            elif status in (401, 403) and not self._key:
                raise UnavailableError(f"{_SIGN_IN} (status {status})", status)
            else:
                said = _explanation(body.replace(self._key.encode(), b"***") if self._key else body)
                raise UnavailableError(f"the service refused with status {status}{said}", status)
        raise UnavailableError

    def _may_be_cut(self, headers: Mapping[str, str], body: bytes) -> bool:
        """JSON, a workbook and a web page show it themselves. A CSV does not, so it is asked for twice."""
        if self._key or kind_of(body[:512]) == "zip" or body.lstrip().startswith(b"<"):
            return False
        is_framed = any(name in headers for name in ("content-length", "transfer-encoding"))
        return not (is_framed and (kind_of(body[:512]) == "xls" or body.endswith((b"\n", b"\r"))))

    def _ask(
        self, url: str, params: Mapping[str, str] | None, validators: Mapping[str, str]
    ) -> tuple[int, Mapping[str, str], bytes]:
        time.sleep(max(self._next_at - time.monotonic(), 0))
        self._clock_file.touch()
        started, body = time.monotonic(), bytearray()
        self._next_at, self.requests = started + self.pause_seconds, self.requests + 1
        headers, limits = {KEY_HEADER: self._key} if self._key else validators, (CONNECT_SECONDS, SILENT_SECONDS)
        try:
            with self._session.get(
                url, params=params, headers=headers, timeout=limits, stream=True, allow_redirects=False
            ) as reply:
                # `read1` returns what has come, so that a trickle cannot outlast the limit.
                while block := reply.raw.read1(1 << 20, decode_content=True):
                    body += block
                    if len(body) > MOST_BYTES:
                        raise UnavailableError(f"it is larger than the limit of {MOST_BYTES >> 20} MiB")
                    if time.monotonic() - started > WHOLE_SECONDS:
                        raise TimedOutError(f"the reply took more than {WHOLE_SECONDS} s")
                return reply.status_code, reply.headers, bytes(body)
        except (requests.RequestException, HTTPError) as error:  # their texts can hold a proxy's password
            if isinstance(error, requests.exceptions.SSLError) and "CERTIFICATE" in str(error).upper():
                self.given_up = "its certificate is not trusted; name your organisation's bundle in SSL_CERT_FILE"
                raise FetchError(self.given_up) from None
            if isinstance(error, requests.ReadTimeout | ReadTimeoutError):
                raise TimedOutError(f"the service was silent for {SILENT_SECONDS} s") from None
            raise PassingError(f"the connection failed or was cut ({type(error).__name__})") from None


def _has_tried_enough(state: tenacity.RetryCallState) -> bool:
    is_bad_body = state.outcome is not None and isinstance(state.outcome.exception(), BadBodyError)
    return state.attempt_number >= (TRIES_ON_A_BAD_BODY if is_bad_body else TRIES)
