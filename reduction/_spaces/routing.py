"""Moving distributed rows to and from an order that does not depend on the partition."""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from reduction._spaces.parallel import preceding, share


class Router:
    """Row i of this rank belongs at `places[i]` of `count`. Each rank's slab is its `share` of those."""

    def __init__(self, comm: MPI.Comm, places: NDArray, count: int) -> None:
        self.comm, self.count, self.held, self.slab = comm, count, len(places), share(comm, count)
        self._order = np.argsort(places)
        edges = np.arange(comm.size + 1) * count // comm.size
        self._sent = np.diff(np.searchsorted(places[self._order], edges))
        self._received = np.array(comm.alltoall(self._sent.tolist()))
        self._slots = self._exchange(places[self._order], self._sent, self._received) - self.slab.start

    def _exchange(self, rows: NDArray, sent: NDArray, received: NDArray) -> NDArray:
        width = int(np.prod(rows.shape[1:]))
        arrived = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        self.comm.Alltoallv([np.ascontiguousarray(rows), sent * width], [arrived, received * width])
        return arrived

    def to_slab(self, rows: NDArray) -> NDArray:
        """This rank's slab, with zeros at places that no row has. Collective."""
        slab = np.zeros((self.slab.stop - self.slab.start, *rows.shape[1:]), rows.dtype)
        slab[self._slots] = self._exchange(rows[self._order], self._sent, self._received)
        return slab

    def from_slab(self, slab: NDArray) -> NDArray:
        """This rank's rows, given each rank's slab. Collective."""
        rows = np.empty((len(self._order), *slab.shape[1:]), slab.dtype)
        rows[self._order] = self._exchange(slab[self._slots], self._received, self._sent)
        return rows


def ranking(comm: MPI.Comm, keys: NDArray) -> NDArray[np.int64]:
    """Each key's place among the distinct keys of all ranks. Collective."""
    router = Router(comm, keys, comm.allreduce(int(keys.max(initial=-1)), MPI.MAX) + 1)
    used = router.to_slab(np.ones(len(keys), np.int8))
    before = preceding(comm, int(used.sum()))
    return router.from_slab(np.cumsum(used, dtype=np.int64) + (before - 1))
