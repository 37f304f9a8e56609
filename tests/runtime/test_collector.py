"""A pause of the garbage collector leaves it as it was found."""

import gc
import weakref

import pytest

from inverse_fem.runtime.collector import collector_paused, lasting_objects


@pytest.mark.parametrize("pause", [collector_paused, lasting_objects])
def test_a_pause_ends_with_its_block_and_not_with_an_inner_one(pause):
    with pytest.raises(ZeroDivisionError), pause():
        with pause():
            pass
        assert not gc.isenabled()
        raise ZeroDivisionError
    assert gc.isenabled()


def test_lasting_objects_can_still_be_collected():
    class Ring:
        pass

    with lasting_objects():
        ring = Ring()
        ring.itself, seen = ring, weakref.ref(ring)
    del ring
    gc.collect()
    assert seen() is None
