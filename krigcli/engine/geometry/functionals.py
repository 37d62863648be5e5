"""Linear functionals of a field: values, derivatives and averages. Data and targets are both these."""

from dataclasses import dataclass, replace

import numpy as np

from krigcli.engine.arrays import Array

VALUE = -1


@dataclass(frozen=True)
class Points:
    """The field's value, or one partial derivative, at each of some points."""

    coords: Array
    drift: Array  # external drift columns; in a derivative's row, their derivative
    axis: Array | None = None  # the axis to differentiate along, or VALUE
    step: float = 1.0  # derivatives are per this length, which keeps a mixed system well scaled
    nugget: bool = True  # False for the continuous part of the field alone

    @classmethod
    def at(cls, coords: Array) -> "Points":
        return cls(coords, np.empty((len(coords), 0)))

    def __len__(self) -> int:
        return len(self.coords)

    def __getitem__(self, rows: Array | slice) -> "Points":
        axis = None if self.axis is None else self.axis[rows]
        return replace(self, coords=self.coords[rows], drift=self.drift[rows], axis=axis)

    @property
    def is_value(self) -> Array:
        return np.ones(len(self), bool) if self.axis is None else np.equal(self.axis, VALUE)

    @property
    def nodes(self) -> "Points":
        return self

    def reduce(self, at_nodes: Array) -> Array:
        return at_nodes


@dataclass(frozen=True)
class Averages:
    """Weighted means of the field's continuous part, each over a run of quadrature nodes."""

    nodes: Points
    weights: Array
    bounds: Array  # average i owns the nodes from bounds[i] to bounds[i + 1]
    centres: Array | None = None  # given for blocks, which all have one shape

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def __getitem__(self, rows: slice) -> "Averages":
        bounds = self.bounds[rows.start : rows.stop + 1]
        own = slice(bounds[0], bounds[-1])
        centres = None if self.centres is None else self.centres[rows]
        return Averages(self.nodes[own], self.weights[own], bounds - bounds[0], centres)

    @property
    def runs(self) -> list[slice]:
        return [slice(a, b) for a, b in zip(self.bounds[:-1], self.bounds[1:], strict=True)]

    def reduce(self, at_nodes: Array) -> Array:
        """Average an array whose first axis runs over the nodes."""
        return np.add.reduceat((at_nodes.T * self.weights).T, self.bounds[:-1], axis=0)

    def batches(self, nodes: int) -> list[slice]:
        """Runs of averages that hold about this many nodes each."""
        starts = np.unique(self.bounds[:-1] // max(nodes, 1), return_index=True)[1]
        return [slice(a, b) for a, b in zip(starts, [*starts[1:], len(self)], strict=True)]


Functionals = Points | Averages
