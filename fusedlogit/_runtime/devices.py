"""Which device does the work: the one that holds the data."""

from typing import TYPE_CHECKING

import jax
import numpy as np

if TYPE_CHECKING:
    from jaxlib._jax import Device
else:
    Device = jax.Device

# Assumed of a device that does not say.
_TYPICAL_BYTES = 2**34


def default_device() -> Device:
    chosen = getattr(jax.config, "jax_default_device", None)
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str | None) else chosen


def device_for(X: object) -> Device:
    """NumPy's arrays go to the default device. Sparse and streamed ones stay with the host."""
    if isinstance(X, jax.Array):
        return min(X.sharding.addressable_devices, key=lambda device: device.id)
    device = default_device()
    is_portable = isinstance(X, np.ndarray) and not isinstance(X, np.memmap)
    return device if is_portable or device.platform == "cpu" else host()


def host() -> Device:
    return jax.local_devices(backend="cpu")[0]


def is_accelerator(platform: str) -> bool:
    return platform != "cpu"


def memory_of(device: Device) -> int:
    return (device.memory_stats() or {}).get("bytes_limit", _TYPICAL_BYTES)
