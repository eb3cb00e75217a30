"""The shells that have a Hubbard U, and the combinations of their occupation matrices that belong to each irrep."""

import numpy as np
from scipy.sparse import csr_array

from mpi_tddft.orbitals.harmonics import parities
from mpi_tddft.orbitals.system import System
from mpi_tddft.symmetry.irreps import characters


class HubbardShells:
    """Every Hubbard shell of a structure. Matrices [shell, h, h'] are padded with zeros to the widest."""

    def __init__(self, system: System) -> None:
        self.system = system
        listed = [(c, n, one) for c, y in enumerate(system.kinds_c) for n, one in enumerate(system.species[y].hubbard)]
        self.centres = np.array([centre for centre, _, _ in listed])
        self.numbers = np.array([number for _, number, _ in listed])
        """Which of its atom's shells each is."""
        self.degrees = np.array([shell.projector.l for _, _, shell in listed])
        self.energies = np.array([shell.energy for _, _, shell in listed])
        self.reaches = np.array([shell.projector.cutoff for _, _, shell in listed])
        self.width = int(2 * self.degrees.max() + 1)
        self.shape = len(listed), self.width, self.width
        self.identity = np.eye(self.width) * (np.arange(self.width) <= 2 * self.degrees[:, None])[:, None]

    def adapted(self, irrep: int) -> csr_array:
        """[shell × h × h', combination]: an orthonormal basis of the symmetric matrices that belong to an irrep."""
        symmetry = self.system.symmetry
        images = np.searchsorted(self.centres, symmetry.images_sc[:, self.centres]) + self.numbers
        first = images.min(axis=0) == np.arange(len(self.centres))
        used = self.identity.diagonal(axis1=1, axis2=2) > 0
        shell, one, two = np.nonzero(np.triu(used[:, None] & used[:, :, None]) & first[:, None, None])
        parity_sh, lowest = parities(self.degrees.max(), symmetry.signs_sx), self.degrees[shell] ** 2
        signs = characters(symmetry)[irrep][:, None] * parity_sh[:, lowest + one] * parity_sh[:, lowest + two]
        rows = [np.ravel_multi_index((images[:, shell], *order), self.shape) for order in ((one, two), (two, one))]
        columns = np.tile(np.arange(len(shell)), 2 * len(images))
        shape = self.identity.size, len(shell)
        sums = csr_array((np.tile(signs.ravel(), 2).astype(float), (np.ravel(rows), columns)), shape=shape)
        norms = np.sqrt((sums * sums).sum(axis=0))
        return csr_array(sums[:, norms > 0] / norms[norms > 0])
