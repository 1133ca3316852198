"""The error model at a list of poses, as a linear operator on the global method's unknowns."""

from functools import cached_property

import numpy as np
from scipy import sparse

from mmt.identification.global_method.parameters import Parameters
from mmt.model.kinematics import Kinematics, Poses
from mmt.model.names import is_profile, profiles_of
from multilat.arrays import Floats


class Design:
    """Displacements of the reflector from the machine's coefficients, as two sparse steps.

    ``functions`` gives the *local errors*: the six profiles of each axis at each of its distinct positions, and then
    the constants. ``effects`` gives the three coordinates of each *site*, or distinct pose, from those. A basis
    function reaches only a few nodes, so both are banded.
    """

    def __init__(self, parameters: Parameters, poses: Poses) -> None:
        self.parameters, self.poses = parameters, poses
        machine = parameters.machine
        # Runs repeat their points: evaluate each site, and each position of an axis, once.
        optional = poses.between, poses.on_table, poses.spindle_deg
        columns = [poses.positions, poses.offsets_mm, *(one for one in optional if one is not None)]
        _, first, self.site = np.unique(np.column_stack(columns), axis=0, return_index=True, return_inverse=True)
        sites, self.n_sites = poses.take(first), len(first)

        uniques = [np.unique(positions, return_inverse=True) for positions in sites.positions.T]
        functions = [axis.functions(one[0]) for axis, one in zip(parameters.axes, uniques, strict=True)]
        position = [one[1] for one in uniques]
        starts = np.cumsum([0, *(6 * one.shape[0] for one in functions)])
        by_axis = [sparse.kron(one, sparse.eye_array(6), format="csr") for one in functions]
        self.functions = sparse.csr_array(sparse.block_diag([*by_axis, sparse.eye_array(len(machine.constants))]))
        self.functions.eliminate_zeros()
        self._local = np.empty((len(sites), len(machine.errors)), dtype=np.intp)  # of each site and error
        for column, name in enumerate(machine.errors):
            if is_profile(name):
                axis = machine.axis_of(name)
                self._local[:, column] = starts[axis] + 6 * position[axis] + profiles_of(name[0]).index(name)
            else:
                self._local[:, column] = starts[-1] + machine.constants.index(name)
        kinematics = Kinematics(machine, sites)
        self.nominal_mm = kinematics.nominal_mm[self.site]
        by_component = []
        for effect in kinematics.effects.swapaxes(0, 1):
            site, error = np.nonzero(effect)
            entries = effect[site, error], (site, self._local[site, error])
            by_component.append(sparse.csr_array(entries, shape=(len(sites), starts[-1] + len(machine.constants))))
        self.effects = sparse.vstack(by_component, format="csr")

    @cached_property
    def kinematics(self) -> Kinematics:
        """The nominal machine at every pose."""
        return Kinematics(self.parameters.machine, self.poses)

    def displacements_um(self, coefficients: Floats) -> Floats:
        """Return (3, n, k) for (n_coefficients, k) coefficients."""
        at_sites = (self.effects @ (self.functions @ coefficients)).reshape(3, -1, coefficients.shape[1])
        return np.asarray(at_sites.take(self.site, axis=1))

    def errors(self, coefficients: Floats) -> Floats:
        """Return the (n, n_errors) value of each error at each pose."""
        return np.asarray((self.functions @ coefficients)[self._local][self.site])

    def rotations_urad(self, coefficients: Floats) -> Floats:
        """Return the (n, 3) rotation of the end of the last linear axis."""
        carriages = (self.functions @ coefficients)[self._local[:, :18]].reshape(-1, 3, 6)
        return np.asarray(carriages[..., 3:].sum(axis=1)[self.site])

    def jacobian(self, directions: Floats, sums: sparse.csr_array | None = None) -> sparse.csr_array:
        """Return the (n, n_coefficients) derivatives of the displacements along (n, 3) ``directions``.

        With (k, n) ``sums``, return those k sums of the n rows.
        """
        places = (self.site[:, None] + self.n_sites * np.arange(3)).ravel(), 3 * np.arange(len(directions) + 1)
        along = sparse.csr_array((directions.ravel(), *places), shape=(len(directions), 3 * self.n_sites))
        return sparse.csr_array((along if sums is None else sums @ along) @ self.effects @ self.functions)
