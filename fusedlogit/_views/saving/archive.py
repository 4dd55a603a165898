"""The container: a zip of one JSON manifest and NumPy arrays, which `numpy.load` can open too."""

import json
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib.format import read_array, write_array

from fusedlogit._errors import InputError

FORMAT = 3
_MANIFEST = "manifest.json"
_SIGNATURE = "fusedlogit"
_FOREIGN = "It is not a saved fusedlogit result. Give a file that a result's save() wrote."


def write_archive(stream: BinaryIO, content: object, arrays: dict[str, np.ndarray]) -> None:
    manifest = {"package": _SIGNATURE, "format": FORMAT, "result": content}
    with zipfile.ZipFile(stream, "w") as archive:
        # A bare ZipInfo has a fixed date, so that equal results give equal files.
        text = json.dumps(manifest, allow_nan=False)
        archive.writestr(zipfile.ZipInfo(_MANIFEST), text, zipfile.ZIP_DEFLATED)
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                write_array(member, array, allow_pickle=False)


def read_archive(path: Path) -> tuple[object, dict[str, np.ndarray]]:
    """The manifest's result and the arrays, once the format and every checksum are right."""
    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"{error.strerror}. Check the name.") from error
    with stream:
        if stream.read(2) != b"PK":
            raise InputError(_FOREIGN)
        with zipfile.ZipFile(stream) as archive:
            if (member := archive.testzip()) is not None:
                raise ValueError(f"the checksum of {member} is wrong")
            content = _read_manifest(archive)["result"]
            arrays = {}
            for name in archive.namelist():
                if name.endswith(".npy"):
                    with archive.open(name) as member:
                        arrays[name.removesuffix(".npy")] = read_array(member, allow_pickle=False)
    return content, arrays


def _read_manifest(archive: zipfile.ZipFile) -> dict[str, Any]:
    manifest = json.loads(archive.read(_MANIFEST)) if _MANIFEST in archive.namelist() else None
    if not isinstance(manifest, dict) or manifest.get("package") != _SIGNATURE:
        raise InputError(_FOREIGN)
    version = manifest["format"]
    if type(version) is not int or version < 1:
        raise ValueError(f"there is no format {version!r}")
    if version > FORMAT:
        raise InputError(
            f"It has format {version}, from a newer release; this one reads up to format "
            f"{FORMAT}. Upgrade fusedlogit."
        )
    return manifest
