"""Passes over the calls of a .bed file, which packs four into a byte, one variant after another.

A pass looks each byte up in a table of its variant's four values, which also imputes and centres.
That takes a quarter of the time in which bed-reader unpacks it.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int, UInt8

from .._runtime.threads import share_out
from .design import slices

HEADER_BYTES = 3
# The calls of each byte. 0 is two copies of the first allele, 1 missing, 2 one copy, and 3 none.
_CODES = (np.arange(256)[:, None] >> np.arange(0, 8, 2)) & 3
# A tile of so many variants and bytes stays in the cache.
_VARIANTS, _BYTES = 64, 640


class PackedCalls:
    """The calls of some samples and some variants, given by their places in the file."""

    def __init__(
        self,
        path: Path,
        n_samples: int,
        samples: Int[np.ndarray, " n"],
        variants: Int[np.ndarray, " p"],
    ):
        """`n_samples` is that of the whole file."""
        self._path, self._length = path, -(-n_samples // 4)
        self._variants, self._p = variants, len(variants)
        self._bytes, place = np.unique(samples // 4, return_inverse=True)
        self._places = 4 * place + samples % 4

    def _read(self, variants: slice) -> UInt8[np.ndarray, "m bytes"]:
        places = self._variants[variants]
        runs = np.split(places, np.flatnonzero(np.diff(places) != 1) + 1)
        parts = [self._read_run(int(run[0]), len(run)) for run in runs]
        packed = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return packed if len(self._bytes) == self._length else packed.take(self._bytes, axis=1)

    def _read_run(self, first: int, count: int) -> UInt8[np.ndarray, "count bytes"]:
        offset = HEADER_BYTES + first * self._length
        packed = np.fromfile(self._path, np.uint8, count * self._length, offset=offset)
        return packed.reshape(count, self._length)

    def has_more_samples(self) -> bool:
        """Whether the bits after the last sample's call vary, as padding would not."""
        last = self._read(slice(0, min(self._p, _VARIANTS)))[:, -1]
        return len(np.unique(last.astype(int) >> 2 * (self._places[-1] % 4 + 1))) > 1

    def tally(self) -> tuple[Int[np.ndarray, " p"], Int[np.ndarray, " p"]]:
        """Each variant's copies of its first allele, and missing calls. A sample counts once."""
        mask = np.zeros(len(self._bytes), np.uint8)
        np.bitwise_or.at(mask, self._places // 4, (1 << 2 * (self._places % 4)).astype(np.uint8))
        copies, missing = np.zeros((2, self._p), np.int64)

        def count(bits: np.ndarray) -> np.ndarray:
            return np.bitwise_count(bits & mask).sum(axis=1, dtype=np.int32)

        for here in slices(self._p, _VARIANTS):
            low = self._read(here)
            has_any, not_high = ~low, ~low >> 1
            copies[here] = count(has_any) + count(has_any & not_high)
            missing[here] = count(low & not_high)
        return copies, missing

    def sums(
        self,
        weights: Float[np.ndarray, "L n"],
        fills: Float[np.ndarray, " p"],
        shift: Float[np.ndarray, " p"],
        out: tuple[Float[np.ndarray, "L p"], ...],
        threads: int,
    ) -> None:
        """Add `Σᵢ weightsᵢ·(xᵢⱼ − shiftⱼ)` to `out[0]`, and that of the squares to any `out[1]`."""
        spread = np.zeros((4 * len(self._bytes), len(weights)), weights.dtype)
        np.add.at(spread, self._places, weights.T)
        values = np.stack(np.broadcast_arrays(2, fills, 1, 0), axis=1) - shift[:, None]
        values = values.astype(weights.dtype)

        def add(here: slice) -> None:
            for rows, tile in _tiles(self._read(here), values[here]):
                out[0][:, here] += (tile @ spread[rows]).T
                for squares in out[1:]:
                    squares[:, here] += (np.square(tile, out=tile) @ spread[rows]).T

        share_out(add, [(here,) for here in slices(self._p, _VARIANTS)], threads)


def _tiles(
    packed: UInt8[np.ndarray, "m bytes"], values: Float[np.ndarray, "m 4"]
) -> Iterator[tuple[slice, Float[np.ndarray, "m rows"]]]:
    table, first = values.take(_CODES, axis=1).reshape(-1, 4), 256 * np.arange(len(values))
    for part in slices(packed.shape[1], _BYTES):
        tile = table.take(packed[:, part] + first[:, None], axis=0, mode="clip")
        yield slice(4 * part.start, 4 * part.stop), tile.reshape(len(values), -1)
