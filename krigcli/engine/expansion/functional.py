"""Functional principal components of repeated curves or fields.

Each replicate is smoothed in one thin-plate regression basis, with a penalty that all share.
The components are those of the smoothed replicates, in the L² inner product of the domain.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh, null_space
from scipy.spatial.distance import cdist

from krigcli.engine.arrays import Array, chunks, distinct_rows, groups_of
from krigcli.engine.covariance.profiles import thin_plate
from krigcli.engine.expansion.karhunen_loeve import Expansion, make_canonical, modes_to_keep
from krigcli.engine.geometry.functionals import Points
from krigcli.engine.geometry.locations import Locations
from krigcli.engine.geometry.ordering import farthest_points
from krigcli.engine.geometry.space import Space
from krigcli.engine.kriging.observations import Samples
from krigcli.engine.kriging.trend import Mean, Trend
from krigcli.errors import DataError

KNOTS = {1: 100, 2: 150, 3: 200, 4: 200}


class SplineBasis:
    """Polynomials, then thin-plate functions scaled so that each has a roughness of 1."""

    def __init__(self, space: Space, coords: Array) -> None:
        self.space = space
        unwrapped = space.unwrap(coords)
        self.centre = (unwrapped.min(axis=0) + unwrapped.max(axis=0)) / 2
        self.unit = space.unit_lengths(self.centre[None])[0]
        flat = self._flatten(coords)
        flat = flat[distinct_rows(flat)[0]]
        self.knots = flat[farthest_points(flat, KNOTS[space.dimension])]
        order = max(2, space.dimension // 2 + 1)
        self.profile = thin_plate(order, space.dimension)
        self.trend = Trend(
            Mean(degree=order - 1), Samples.at(Space(space.names), self.knots, self.knots[:, 0])
        )
        self.trend.check(Points.at(self.knots))
        contrasts = null_space(self.trend.basis(Points.at(self.knots)).T)
        roughness, axes = np.linalg.eigh(
            contrasts.T @ self.profile.value(cdist(self.knots, self.knots)) @ contrasts
        )
        kept = roughness > 1e-13 * roughness.max(initial=0)
        self.mix = contrasts @ axes[:, kept] / np.sqrt(roughness[kept])
        self.penalised = np.arange(self.trend.size + kept.sum()) >= self.trend.size

    def _flatten(self, coords: Array) -> Array:
        return np.asarray((self.space.unwrap(coords, self.centre[0]) - self.centre) * self.unit)

    def at(self, coords: Array) -> Array:
        flat = self._flatten(coords)
        radial = self.profile.value(cdist(flat, self.knots)) @ self.mix
        return np.hstack([self.trend.basis(Points.at(flat)), radial])


class _Smoother:
    """Penalised least squares at one set of positions, for any penalty, from one SVD."""

    def __init__(self, design: Array, penalised: Array) -> None:
        self.free, self.wiggly = design[:, ~penalised], design[:, penalised]
        self.q, self.r = np.linalg.qr(self.free)
        self.determined = np.linalg.matrix_rank(self.free) == self.free.shape[1]
        left, singular, right = np.linalg.svd(
            self.wiggly - self.q @ (self.q.T @ self.wiggly), full_matrices=False
        )
        kept = singular > 1e-11 * np.abs(self.wiggly).max(initial=0)
        self.left, self.singular, self.right = left[:, kept], singular[kept], right[kept]

    def coefficients(self, values: Array, penalty: float) -> Array:
        gain = self.singular / (self.singular**2 + penalty)
        wiggly = self.right.T @ (gain[:, None] * (self.left.T @ values))
        return np.vstack([np.linalg.solve(self.r, self.q.T @ (values - self.wiggly @ wiggly)), wiggly])

    def misfit(self, values: Array, penalties: Array) -> Array:
        """Residual sums of squares and residual degrees of freedom, for each penalty."""
        scores = self.left.T @ values
        outside = ((values - self.q @ (self.q.T @ values) - self.left @ scores) ** 2).sum()
        shrunk = penalties[:, None] / (self.singular**2 + penalties[:, None])
        spare = len(values) - self.free.shape[1] - len(self.singular)
        return np.array(
            [outside + shrunk**2 @ (scores**2).sum(axis=1), values.shape[1] * (spare + shrunk.sum(axis=1))]
        )


def _gcv_penalty(problems: list[tuple[_Smoother, Array]]) -> float:
    singular = np.concatenate([smoother.singular for smoother, _ in problems])
    if not len(singular):
        return 0.0
    penalties = np.geomspace(singular.min() ** 2 / 100, singular.max() ** 2 * 100, 300)
    squares, freedom = np.sum([smoother.misfit(values, penalties) for smoother, values in problems], axis=0)
    return float(penalties[np.argmin(squares / freedom**2)])


@dataclass
class Components:
    basis: SplineBasis
    roughness: float
    mean: Array  # coefficients of the basis
    deviations: Array  # likewise, one row for each replicate that was used
    used: Array  # the numbers of those replicates

    def decompose(
        self, domain: Locations, weights: Array, modes: int | None, energy: float | None
    ) -> tuple[Array, Array, float]:
        """Eigenvalues, the modes' coefficients, and the trace."""
        root = self._root()
        gram = np.zeros((len(root), len(root)))
        for rows in chunks(len(domain), 8192):
            values = root @ self.basis.at(domain.points(rows).coords).T
            gram += (values * weights[rows]) @ values.T
        if not np.trace(gram) > 0:
            raise DataError(
                "The replicates are all alike, so they have no components. Check --replicate and --value."
            )
        eigenvalues, vectors = eigh(gram)
        kept = modes_to_keep(eigenvalues[::-1], float(np.trace(gram)), modes, energy)
        eigenvalues, vectors = eigenvalues[::-1][:kept], vectors[:, ::-1][:, :kept]
        return eigenvalues, (vectors / np.sqrt(eigenvalues)).T @ root, float(np.trace(gram))

    def _root(self) -> Array:
        """R such that R'R is the sample covariance of the coefficients."""
        return np.asarray(np.linalg.qr(self.deviations, mode="r") / np.sqrt(len(self.deviations) - 1))

    def expand(
        self, domain: Locations, weights: Array, at: Locations, modes: int | None, energy: float | None
    ) -> tuple[Expansion, Array]:
        """The expansion at `at`, and each replicate's scores."""
        eigenvalues, shapes, trace = self.decompose(domain, weights, modes, energy)
        rows = np.vstack([shapes, self.mean])
        on_domain = self._evaluate(rows, domain)[0][:-1]
        signed = on_domain.copy()
        make_canonical(eigenvalues, signed)
        rows[:-1] = (signed * weights) @ on_domain.T @ shapes
        overlap = sum(
            (signed[:, p] * weights[p]) @ self.basis.at(domain.points(p).coords)
            for p in chunks(len(domain), 8192)
        )
        values, variance = self._evaluate(rows, at)
        return Expansion(
            eigenvalues, values[:-1], values[-1], variance, trace
        ), self.deviations @ np.transpose(overlap)

    def _evaluate(self, rows: Array, at: Locations) -> tuple[Array, Array]:
        root, values, variance = self._root(), np.empty((len(rows), len(at))), np.empty(len(at))
        for part in chunks(len(at), 8192):
            design = self.basis.at(at.points(part).coords).T
            values[:, part], variance[part] = rows @ design, ((root @ design) ** 2).sum(axis=0)
        return values, variance


def smooth_replicates(samples: Samples, replicate: Array, roughness: float | None) -> Components:
    """`replicate` numbers each sample's curve from 0. With no roughness, GCV chooses one."""
    basis = SplineBasis(samples.space, samples.points.coords)
    design = basis.at(samples.points.coords)
    pooled = [(_Smoother(design, basis.penalised), samples.values[:, None])]
    centre = pooled[0][0].coefficients(
        pooled[0][1], _gcv_penalty(pooled) if roughness is None else roughness
    )[:, 0]
    # Smoothing shrinks each replicate towards the pooled mean, not towards a plane.
    centred = samples.values - design @ centre
    patterns: dict[bytes, list[Array]] = {}
    for rows in groups_of(replicate):
        rows = rows[np.argsort(samples.site[rows], kind="stable")]
        patterns.setdefault(samples.site[rows].tobytes(), []).append(rows)
    problems, numbers = [], []
    for members in patterns.values():
        smoother = _Smoother(design[members[0]], basis.penalised)
        if smoother.determined:
            problems.append((smoother, centred[np.array(members).T]))
            numbers += [replicate[rows[0]] for rows in members]
    if len(numbers) < 2:
        raise DataError(
            f"Too few points: components need 2 replicates with {basis.trend.size} or more "
            f"well-spread positions each, and {len(numbers)} qualify. Check --replicate and --coords."
        )
    penalty = _gcv_penalty(problems) if roughness is None else roughness
    coefficients = np.hstack([smoother.coefficients(values, penalty) for smoother, values in problems]).T[
        np.argsort(numbers)
    ]
    average = coefficients.mean(axis=0)
    return Components(basis, penalty, centre + average, coefficients - average, np.sort(numbers))
