"""Writing files so that a failure leaves the old one whole, and a killed run leaves nothing for good."""

from __future__ import annotations

import os
import platform
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

_DRAFTS, _BACKUP = ".writing-", ".replaced-"
_LOCK = f".lock-{platform.node()}"  # on a shared disk, another machine's lock may not show
_ABANDONED_AFTER = 3600  # seconds, for a folder without a lock of this machine


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path to write; it takes the place of `path` only if the block succeeds."""
    target = Path(path).resolve()
    with scratch_folder(target.parent) as scratch:
        draft = scratch / target.name
        yield draft
        draft.replace(target)


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """Yield a hidden folder for drafts, which is removed afterwards. So are those of killed runs."""
    parent.mkdir(parents=True, exist_ok=True)
    _remove_abandoned(parent, _DRAFTS)
    folder = Path(tempfile.mkdtemp(dir=parent, prefix=_DRAFTS))
    try:
        with _in_use(folder):
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def backup_folder(parent: Path) -> Iterator[Path]:
    """Yield a hidden folder for the files that are being replaced.

    It may hold their only copy, so it and those of killed runs go only once a replacement has succeeded.
    """
    folder = Path(tempfile.mkdtemp(dir=parent, prefix=_BACKUP))
    try:
        with _in_use(folder):
            yield folder
    except BaseException:
        with suppress(OSError):
            (folder / _LOCK).unlink(missing_ok=True)
            folder.rmdir()
        raise
    shutil.rmtree(folder, ignore_errors=True)
    _remove_abandoned(parent, _BACKUP)


@contextmanager
def _in_use(folder: Path) -> Iterator[None]:
    """Hold a lock, which the system releases however the process ends."""
    claim = folder / ".claim"
    with claim.open("wb") as file:
        if _locked(file):
            claim.rename(folder / _LOCK)  # only now, so that it is never seen unlocked
            yield
            return
    claim.unlink()
    yield


def _locked(file: IO[bytes]) -> bool:
    """Lock a file, unless it is locked already or the system has no such locks."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _remove_abandoned(parent: Path, prefix: str) -> None:
    for folder in parent.glob(f"{prefix}*"):
        with suppress(OSError):  # it is another user's, or has just gone
            if re.fullmatch("[a-z0-9_]{8}", folder.name.removeprefix(prefix)) and _is_abandoned(folder):
                shutil.rmtree(folder)  # refuses a file or a link


def _is_abandoned(folder: Path) -> bool:
    try:
        with (folder / _LOCK).open("r+b") as file:
            return _locked(file)
    except FileNotFoundError:
        return time.time() - folder.stat().st_mtime > _ABANDONED_AFTER
