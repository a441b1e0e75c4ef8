"""Unpacking a zip into a temporary folder, within limits."""

import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from sqi_ml.errors import InputError, LimitError
from sqi_ml.io.limits import Limits
from sqi_ml.io.source import parsing

_MOST_MEMBERS = 20_000
_MOST_LEVELS = 32
_ENCRYPTED = 0x1


@contextmanager
def unpacked(path: Path, limits: Limits) -> Iterator[Path]:
    """A folder with the zip's members, as plain files. It is removed on leaving."""
    with TemporaryDirectory(prefix="sqi-ml-") as name:
        folder = Path(name).resolve()
        with path.open("rb") as file, parsing("the zip"), zipfile.ZipFile(file) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            if len(members) > _MOST_MEMBERS:
                raise LimitError(f"it holds over {_MOST_MEMBERS:,} files. Zip one recording.")
            limits.check_unpacked(sum(member.file_size for member in members))
            targets = [folder / _checked_name(member) for member in members]
            if len(set(targets)) < len(targets):
                raise InputError("it holds two files of one name. Zip the recording again.")
            for member, target in zip(members, targets, strict=True):
                target.parent.mkdir(parents=True, exist_ok=True)
                with archive.open(member) as packed, target.open("wb") as plain:
                    shutil.copyfileobj(packed, plain)
        yield folder


def _checked_name(member: zipfile.ZipInfo) -> PurePosixPath:
    name = PurePosixPath(member.filename.replace("\\", "/"))
    outside = name.is_absolute() or ".." in name.parts or Path(name).drive
    if outside or not 0 < len(name.parts) <= _MOST_LEVELS:
        raise InputError(f"its member {member.filename[:80]!r} points outside it. Zip it again.")
    if member.flag_bits & _ENCRYPTED:
        raise InputError("it needs a password. Unzip it first.")
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        # The other methods are not unpacked in bounded steps.
        raise InputError("it is packed by another method than deflate. Unzip it first.")
    return name
