"""Replacing a file so that no reader, and no crash, ever meets half of it."""

import contextlib
import os
import stat
import uuid


def replace(path: str | os.PathLike[str], data: bytes) -> None:
    """The new file has the mode of the old and, if that is allowed, its owner."""
    target = os.path.realpath(path)
    partial = f"{target}.{uuid.uuid4().hex[:8]}.partial"
    old = os.stat(target) if os.path.exists(target) else None
    mode = 0o666 if old is None else 0o600
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        if old is not None:
            # Windows has no owners, and some file systems have no modes.
            with contextlib.suppress(AttributeError, OSError):
                os.chown(partial, old.st_uid, old.st_gid)
            with contextlib.suppress(OSError):
                os.chmod(partial, stat.S_IMODE(old.st_mode))
        os.replace(partial, target)
    except BaseException:
        with contextlib.suppress(OSError):
            os.remove(partial)
        raise
