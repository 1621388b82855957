import gc
import weakref

import distevo


class Cycle:
    def __init__(self):
        self.itself = self


def test_starting_a_run_does_not_hide_its_users_garbage():
    gc.collect()
    garbage = weakref.ref(Cycle())
    distevo.Optimizer([(0, 1)], "de")
    gc.collect(1)
    assert garbage() is None and gc.isenabled()
