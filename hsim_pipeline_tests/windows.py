"""Fakes what Windows and shares answer."""

import errno
from contextlib import contextmanager
from pathlib import Path

from hsim_pipeline.common import atomic


@contextmanager
def held(monkeypatch, name, times=10_000):
    """A file of this name is open in another program, so it can be neither replaced nor removed."""
    refusals = []

    def refusing(original, place):
        def call(*arguments, **options):
            if Path(arguments[place]).name == name and len(refusals) < times:
                refusals.append(name)
                raise PermissionError(errno.EACCES, "The process cannot access the file", str(arguments[place]))
            return original(*arguments, **options)

        return call

    with monkeypatch.context() as patch:
        patch.setattr(atomic, "PAUSES_SECONDS", (0,) * len(atomic.PAUSES_SECONDS))
        patch.setattr(Path, "replace", refusing(Path.replace, 1))
        patch.setattr(Path, "unlink", refusing(Path.unlink, 0))
        yield refusals
