"""The token that both servers ask for."""

import os
import re
import secrets

from filelock import FileLock
from platformdirs import user_state_path

from hsim_pipeline.common.faults import BadInputError, Finding

VARIABLE = "HSIM_TOKEN"


def access_token() -> str:
    """The variable's, else one that is made once and kept where only this user can read it."""
    if given := os.environ.get(VARIABLE, "").strip():
        if not re.fullmatch(r"[!-~]+", given):
            raise BadInputError(Finding(VARIABLE, "expected letters, digits and punctuation, with no space"))
        return given
    path = user_state_path("hsim") / "token"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.parent.chmod(0o700)
        with FileLock(path.with_suffix(".lock")):  # two servers may start at once
            path.touch(0o600)
            if not path.read_text("ascii").strip():
                path.write_text(secrets.token_urlsafe(32), "ascii")
            return path.read_text("ascii").strip()
    except OSError as error:
        raise BadInputError(
            Finding(str(path), f"cannot keep a token here ({error.strerror}); set {VARIABLE}")
        ) from None
