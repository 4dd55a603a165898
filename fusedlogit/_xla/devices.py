"""Which device does the work: the one that holds the data. And the way back to the host."""

import os
from typing import TYPE_CHECKING

import jax
import numpy as np

from .._errors import InputError
from .probing import imported
from .settings import jax_settings

if TYPE_CHECKING:
    from jaxlib._jax import Device
else:
    Device = jax.Device

# Assumed of a device that does not say.
_TYPICAL_BYTES = 2**34


def default_device() -> Device:
    chosen = getattr(jax.config, "jax_default_device", None)
    return _first_device(chosen) if isinstance(chosen, str | None) else chosen


def device_for(X: object) -> Device:
    """NumPy's arrays go to the default device. Sparse and streamed ones stay with the host."""
    if isinstance(X, jax.Array):
        return min(X.sharding.addressable_devices, key=lambda device: device.id)
    device = default_device()
    is_portable = isinstance(X, np.ndarray) and not isinstance(X, np.memmap)
    return device if is_portable or device.platform == "cpu" else host()


def host() -> Device:
    return _first_device("cpu")


def _first_device(platform: str | None) -> Device:
    try:
        return jax.local_devices(backend=platform)[0]
    except (AssertionError, RuntimeError) as error:
        if not (allowed := os.environ.get("JAX_PLATFORMS")):
            raise
        raise InputError(
            f"JAX has no {platform or 'usable'} device, as JAX_PLATFORMS is {allowed!r}. Unset it, "
            f"or set it to '{allowed},cpu'."
        ) from error


def fetch(array: np.ndarray | jax.Array) -> np.ndarray:
    """A device array on the host, gathered first if other processes hold parts of it."""
    if not isinstance(array, jax.Array) or array.is_fully_addressable or array.is_fully_replicated:
        return np.asarray(array)
    with jax_settings(True):
        gather = imported("process_allgather", "jax.experimental.multihost_utils")
        return np.asarray(gather(array, tiled=True))


def is_accelerator(platform: str) -> bool:
    return platform != "cpu"


def memory_of(device: Device) -> int:
    return (device.memory_stats() or {}).get("bytes_limit", _TYPICAL_BYTES)
