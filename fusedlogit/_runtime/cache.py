"""The private folder in which compiled programs wait for the next process."""

import functools
import os
import stat
from pathlib import Path

from fusedlogit._errors import InputError

_enabled: list[Path] = []


def program_folder() -> Path | None:
    """That of `enable_cache`, or else the default. None if that is turned off, or unusable."""
    return _enabled[0] if _enabled else _usable(os.environ.get("FUSEDLOGIT_CACHE") or None)


@functools.cache
def _usable(setting: str | None) -> Path | None:
    try:
        return None if setting == "off" else private_folder(setting)
    except InputError:
        return None


def enable_cache(directory: str | os.PathLike[str] | None = None) -> Path:
    """Keep all of JAX's compiled programs for later processes.

    `fit` and the other everyday calls keep their programs without being asked. This call also
    covers `solve`, a GPU and your own JAX code, by turning on JAX's persistent compilation cache
    for the whole process. It is the only call that changes a global setting of JAX.

    Args:
        directory (str or Path): The folder. The default is `fusedlogit` in the user's cache folder.
            It may be deleted at any time.

    Returns:
        The folder.

    Raises:
        InputError: If other users can write to the folder, or replace it. What it holds is run as
            code.

    Examples:
        >>> fl.enable_cache("programs").name
        'programs'
    """
    from fusedlogit._xla.executables import use_persistent_cache

    use_persistent_cache(str(folder := private_folder(directory)))
    _enabled[:] = [folder]
    return folder


def private_folder(directory: str | os.PathLike[str] | None) -> Path:
    """Make the folder if need be, and refuse one that others could put programs in."""
    import platformdirs

    if directory is None:
        directory = platformdirs.user_cache_dir("fusedlogit", appauthor=False)
    try:
        # Resolved once, so that changing a link later cannot redirect the cache.
        folder = Path(directory).expanduser().resolve()
        for level in (*reversed(folder.parents), folder):
            if not level.is_dir():
                level.mkdir(mode=0o700, exist_ok=True)
            _require_private(level, folder)
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(
            f"The cache folder {directory} cannot be used: {cause}. Name another."
        ) from error
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"The cache folder {folder} is read-only. Name another.")
    return folder


def _require_private(level: Path, folder: Path) -> None:
    if not hasattr(os, "geteuid"):
        return  # Windows has no such modes; its per-user folders are private by default
    status = level.stat()
    shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    owners = {os.geteuid()}
    if level != folder:
        owners.add(0)
        # In a sticky folder, such as /tmp, nobody can replace what another has made.
        if status.st_mode & stat.S_ISVTX or (shared == stat.S_IWGRP and _is_own(status.st_gid)):
            shared = 0
    if shared or status.st_uid not in owners:
        raise InputError(
            f"The cache folder {folder} is not private: other users can write to {level}, and "
            "cached programs are run as code. Name a folder of your own, or run chmod go-w on it."
        )


def _is_own(group: int) -> bool:
    """Whether this is the group of one that many systems give each user."""
    import grp
    import pwd

    try:
        entry, user = grp.getgrgid(group), pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:
        return False
    return entry.gr_name == user and set(entry.gr_mem) <= {user}
