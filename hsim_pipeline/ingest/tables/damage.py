"""Turns a library's complaint about a file into a fault."""

import errno
import gzip
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa

from hsim_pipeline.common.faults import BadInputError, Finding

_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, tarfile.TarError, lzma.LZMAError, EOFError, ValueError, OverflowError)
# A lack of memory or of threads can look like these, so such a refusal is not remembered.
_PERHAPS_DAMAGE = (pa.ArrowException, zlib.error, OSError, RuntimeError, LookupError)


@contextmanager
def refusing_damage(file: str) -> Iterator[None]:
    try:
        yield
    except BadInputError:
        raise
    except MemoryError:
        raise BadInputError(Finding(file, "could not be read for lack of memory", may_pass=True)) from None
    except UnicodeError:
        message = "leaves its encoding further down, or is damaged or cut short; save it as UTF-8"
        raise BadInputError(Finding(file, message)) from None
    except (*_DAMAGE, *_PERHAPS_DAMAGE) as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):  # EINVAL: a damaged zip's seek
            raise
        message = f"cannot be read: it may be cut short or damaged, or have a password ({error})"
        raise BadInputError(Finding(file, message, may_pass=not isinstance(error, _DAMAGE))) from None
