"""The Vecchia likelihood, with its analytic gradient and Fisher information in one pass."""

import copy
from collections import abc
from functools import partial

import numpy as np

from krigcli.engine.arrays import Array, inner, subsample
from krigcli.engine.covariance.model import Slot, is_white
from krigcli.engine.fitting.likelihood import Deviance, Likelihood
from krigcli.engine.kriging.observations import Observations, Samples
from krigcli.engine.kriging.sequence import NEIGHBORS, Sequence, parents_by_point
from krigcli.engine.kriging.solver import Field
from krigcli.engine.kriging.system import SINGULAR
from krigcli.engine.kriging.trend import Mean
from krigcli.engine.parallel import Executor
from krigcli.errors import SingularError


class VecchiaLikelihood(Likelihood):
    name = "vecchia"

    def __init__(
        self, samples: Samples, mean: Mean, restricted: bool, places: Array, white: bool, executor: Executor
    ) -> None:
        """`places` holds each sample in the metric that picks its neighbours."""
        super().__init__(samples, mean, restricted)
        self.executor = executor
        places = Observations(samples, float(white)).average(places)
        self.rank, self.parents = parents_by_point(places, NEIGHBORS, executor)
        self.members = np.arange(len(places))

    def thinned(self, most: int, executor: Executor) -> "VecchiaLikelihood":
        """Some of the conditional terms: the coarsest ones, and a sample of the rest."""
        thin = copy.copy(self)
        thin.executor = executor
        if len(self.members) > most:
            coarse = most // 8
            ranks = np.append(
                np.arange(coarse), coarse + subsample(len(self.members) - coarse, most - coarse)
            )
            thin.members = np.flatnonzero(np.isin(self.rank, ranks))
            thin.parents = self.parents[:, thin.members]
        return thin

    def _of_means(self, field: Field, slots: abc.Sequence[Slot]) -> Deviance:
        filtered = field.trend.filtered
        polynomials = np.ascontiguousarray(field.basis[:, :filtered].T)
        sequence = Sequence(
            field.kernel, field.features, field.data.white, polynomials, self.members, self.parents
        )
        values = field.data.values[:, 0] - field.offset
        # Least squares first, so that the sums of squares below do not cancel.
        first_guess = np.linalg.solve(field.basis.T @ field.basis, values @ field.basis)
        columns = np.vstack([field.basis[:, filtered:].T, values - field.basis @ first_guess])
        work = partial(_batch_sums, sequence, columns, slots, field.data.white_slope)
        parts = list(self.executor.map(work, sequence.batches))
        count, log_determinant, gram, traces, gram_slopes, information = (
            np.sum(part, axis=0) for part in zip(*parts, strict=True)
        )
        try:
            covariance = np.linalg.inv(gram[:-1, :-1])
        except np.linalg.LinAlgError:
            raise SingularError(SINGULAR) from None
        shift = covariance @ gram[:-1, -1]
        residual = np.append(-shift, 1)
        if self.restricted:
            count -= len(shift)
            log_determinant += np.linalg.slogdet(gram[:-1, :-1])[1]
            traces = traces + np.einsum("ij,sij->s", covariance, gram_slopes[:, :-1, :-1])
        first_guess[filtered:] += shift
        return Deviance(
            int(count),
            float(log_determinant),
            float(residual @ gram @ residual),
            traces,
            gram_slopes @ residual @ residual,
            information,
            np.zeros_like(information),
            first_guess,
            np.pad(covariance, (filtered, 0)),
        )


def _batch_sums(
    sequence: Sequence, columns: Array, slots: abc.Sequence[Slot], white_slope: Array, rows: slice
) -> tuple[Array, ...]:
    """With w the weights that form an innovation, its variance is w'Kw and moves by w' dK w."""
    family = sequence.families(rows)
    conditionals = sequence.conditionals(family)
    used = conditionals.estimable
    if (conditionals.variance <= 1e-14 * np.abs(conditionals.prior))[used].any():
        raise SingularError(SINGULAR)
    precision = used / np.where(used, conditionals.variance, 1)
    weights = np.vstack([-conditionals.weights, np.ones(len(used))])
    observed = columns.take(family, axis=1)
    innovations = np.einsum("ckb,kb->cb", observed, weights)
    scaled = innovations * precision
    moved = _gradient_products(sequence, family, weights, slots, white_slope)
    relative = np.einsum("skb,kb->sb", moved, weights) * precision
    slopes, information = np.zeros((len(slots), len(columns), len(columns))), np.zeros((0, 0))
    if slots:
        whitened = conditionals.whiten(np.concatenate([moved[:, :-1], observed[:, :-1]]))
        pulls, data = whitened[: len(slots)], whitened[len(slots) :]
        half = (np.einsum("skb,ckb->scb", pulls, data) + relative[:, None] * innovations / 2) @ scaled.T
        slopes = -(half + half.transpose(0, 2, 1))
        flat = (pulls * np.sqrt(precision)).reshape(len(slots), -1)
        information = flat @ flat.T + relative @ relative.T / 2
    log_determinant = -np.log(precision[used]).sum()
    return used.sum(), log_determinant, scaled @ innovations.T, relative.sum(axis=1), slopes, information


def _gradient_products(
    sequence: Sequence, family: Array, weights: Array, slots: abc.Sequence[Slot], white_slope: Array
) -> Array:
    """dK w for each parameter, over each member's family."""
    moved = np.zeros((len(slots), *weights.shape))
    for i, slot in enumerate(slots):
        if is_white(sequence.kernel.model.products[slot.product]):
            moved[i] = white_slope[family] * weights
    features = sequence.features.take(family, axis=1)
    for j in range(len(family) if slots else 0):
        for slot, column in sequence.kernel.gradients(features[:, j:], features[:, j, None], slots).items():
            own = moved[slots.index(slot)]
            own[j] += inner(column, weights[j:])
            own[j + 1 :] += column[1:] * weights[j]
    return moved
