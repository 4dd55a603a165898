"""The garbage collector is left as it was found."""

import gc
import weakref

import pytest

from fusedlogit._garbage import without_collecting


class Cycle:
    def __init__(self):
        self.itself = self


@pytest.mark.parametrize("is_enabled", [True, False])
def test_a_pause_changes_no_setting_and_leaks_no_cycle(is_enabled):
    (gc.enable if is_enabled else gc.disable)()
    try:
        with pytest.raises(ImportError), without_collecting():
            garbage = weakref.ref(Cycle())
            raise ImportError
        assert gc.isenabled() == is_enabled
    finally:
        gc.enable()
    gc.collect()
    assert garbage() is None


def test_what_the_user_froze_stays_frozen():
    gc.freeze()
    try:
        with without_collecting():
            pass
        assert gc.get_freeze_count() > 5000
    finally:
        gc.unfreeze()
