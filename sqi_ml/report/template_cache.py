"""Keeping compiled templates from one run of the command to the next.

Compiling a report's templates takes longer than filling them in. Jinja's own cache is not used,
since it reads pickles from the shared temporary folder. This one is in the user's cache folder, and
holds bytecode as Python's ``__pycache__`` does. It only ever saves time: a template is compiled
again if its file is missing, damaged, out of date or another user's.
"""

import hashlib
import marshal
import os
from contextlib import suppress
from importlib.util import MAGIC_NUMBER
from pathlib import Path

import jinja2
from jinja2.bccache import Bucket, BytecodeCache

from sqi_ml._version import __version__
from sqi_ml.errors import InputError
from sqi_ml.io.output import staged

_SEAL_BYTES = hashlib.sha256().digest_size


class TemplateCache(BytecodeCache):
    """A file for each template, of a seal and then its code."""

    def __init__(self) -> None:
        caches = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
        self._folder = Path(caches, "sqi-ml", "templates")

    def load_bytecode(self, bucket: Bucket) -> None:
        """Put the saved code in the bucket, if it is what compiling would give."""
        if not self._folder.is_absolute():  # the user has no home
            return
        with suppress(OSError), (self._folder / bucket.key).open("rb") as file:
            is_ours = os.name == "nt" or os.fstat(file.fileno()).st_uid == os.geteuid()
            seal, code = file.read(_SEAL_BYTES), file.read()
            if is_ours and seal == _seal(bucket, code):
                bucket.code = marshal.loads(code)

    def dump_bytecode(self, bucket: Bucket) -> None:
        """Save the bucket's code, if there is a folder that can be written."""
        if not self._folder.is_absolute():
            return
        code = marshal.dumps(bucket.code)
        with suppress(InputError), staged(self._folder) as scratch:
            (scratch / bucket.key).write_bytes(_seal(bucket, code) + code)


def _seal(bucket: Bucket, code: bytes) -> bytes:
    """A digest of the code and of the source, the settings and the versions that gave it."""
    versions = MAGIC_NUMBER, jinja2.__version__, __version__
    settings = {k: v for k, v in vars(bucket.environment).items() if isinstance(v, bool | str)}
    origin = versions, settings, bucket.checksum
    return hashlib.sha256(repr(origin).encode() + code).digest()
