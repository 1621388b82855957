"""This module makes an objective of an OpenMDAO problem, and pickles it for workers, which OpenMDAO cannot do."""
# ruff: noqa: SLF001 (OpenMDAO has no public interface for drivers)

import io
import pickle
import weakref
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from openmdao.core.conn_graph import NodeAttrs
from openmdao.recorders.recording_manager import RecordingManager
from openmdao.utils.options_dictionary import OptionsDictionary
from scipy.sparse.linalg import SuperLU

from distevo.pools.payload import Pickler
from distevo.problem.outputs import Outputs

KINDS = ("input", "output", "residual")  # of the model's vectors, in OpenMDAO's order


class Naming(NamedTuple):
    """A naming gives our names for the entries of each design variable, and for each objective and constraint."""

    variables: dict[str, list[str]]
    responses: dict[str, str]


class Model:
    """A model runs a problem at a point. Each run starts from the same state, so that a failure spoils no other."""

    def __init__(self, problem: Any, naming: Naming) -> None:
        self._problem, self._naming = problem, naming
        self._start = [vector.asarray(copy=True) for vector in problem.model.get_nonlinear_vectors()]
        driver = problem.driver
        wanted = dict(driver._filtered_vars_to_record or {}) if driver._rec_mgr.has_recorders() else {}
        if driver.options["debug_print"]:
            wanted["output"] = {*wanted.get("output", ()), *(meta["source"] for meta in driver._responses.values())}
        self._recorded = [
            (place, name)
            for place, vector in enumerate(problem.model.get_nonlinear_vectors())
            for name in wanted.get(KINDS[place], ())
            if vector._contains_abs(name)
        ]

    def __call__(self, x: Mapping[str, Any]) -> dict[str, Any]:
        """Return the objectives and the constraints in their own units, and what the driver's recorders want."""
        self.place_at(x)
        self._problem.model.run_solve_nonlinear()
        driver, responses = self._problem.driver, self._naming.responses
        values = driver.get_objective_values(driver_scaling=False) | driver.get_constraint_values(driver_scaling=False)
        outputs = {responses[name]: np.ravel(value) for name, value in values.items()} | self._recorded_views()
        return {name: value.item() if value.size == 1 else value.copy() for name, value in outputs.items()}

    def place_at(self, x: Mapping[str, Any]) -> None:
        for vector, start in zip(self._problem.model.get_nonlinear_vectors(), self._start, strict=True):
            vector.set_val(start)
        self._set_design(x)

    def _set_design(self, x: Mapping[str, Any]) -> None:
        for name, entries in self._naming.variables.items():
            self._problem.driver._set_design_var(name, np.array([x[entry] for entry in entries]))

    def show(self, x: Mapping[str, Any], outputs: Outputs) -> None:
        """Give the model the values of an evaluation that a worker has made, for the recorders to find."""
        for name, view in self._recorded_views().items():
            view[:] = outputs.get(name, np.nan)
        self._set_design(x)

    def _recorded_views(self) -> dict[str, Any]:
        vectors = self._problem.model.get_nonlinear_vectors()
        return {f"{KINDS[place]}:{name}": vectors[place]._abs_get_val(name) for place, name in self._recorded}

    def __reduce__(self) -> tuple[Any, ...]:
        _ProblemPickler(file := io.BytesIO()).dump(vars(self))
        return _unpickled, (file.getvalue(),)


class _ProblemPickler(Pickler):
    """This keeps weak references, and the views by which variables share vectors. Recorders stay behind."""

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, weakref.WeakMethod):
            return weakref.WeakMethod, (item(),)
        if isinstance(item, weakref.ref):
            return _weak, (item(),)
        if isinstance(item, RecordingManager):
            return RecordingManager, ()
        if isinstance(item, OptionsDictionary) and "equality_tolerance" not in item:  # the driver's own may stay behind
            return object.__new__, (type(item),), vars(item), None, None, _set_state  # its pickle would drop some
        if isinstance(item, SuperLU):  # which a solver factorises again before it is used
            return type(None), ()
        if isinstance(item, NodeAttrs):  # which has None for any attribute that it lacks, __setstate__ too
            return *item.__reduce_ex__(pickle.HIGHEST_PROTOCOL), _set_state
        base: Any = item.base if type(item) is np.ndarray and item.size else None
        if type(base) is np.ndarray and base.flags.c_contiguous and not base.dtype.hasobject:
            return np.ndarray, (item.shape, item.dtype, base, item.ctypes.data - base.ctypes.data, item.strides)
        return super().reducer_override(item)


def _weak(target: Any) -> Any:
    return (lambda: None) if target is None else weakref.ref(target)


def _set_state(item: Any, state: Any) -> None:
    for attributes in state if isinstance(state, tuple) else [state]:
        for name, value in (attributes or {}).items():
            object.__setattr__(item, name, value)


def _unpickled(pickled: bytes) -> Model:
    vars(model := Model.__new__(Model)).update(pickle.loads(pickled))
    return model
