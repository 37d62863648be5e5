"""`auto`: choosing a family, smoothness, nesting and anisotropy by penalised likelihood.

The score is BIC with two guards against choosing by chance. Heavy tails make a Gaussian likelihood
overconfident, so its differences are discounted. And assuming too rough a field costs little while
the opposite costs much, so any candidate must beat the roughest one by strong evidence.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.engine.covariance.expression import parse_model
from krigcli.engine.covariance.model import Model
from krigcli.engine.fitting.diagnostics import overconfidence
from krigcli.engine.fitting.gaps import GapTrials, clearly_worse
from krigcli.engine.fitting.maximum_likelihood import EXACT_UP_TO, LikelihoodFitter
from krigcli.engine.fitting.parameters import Parameters, with_anisotropy
from krigcli.engine.fitting.result import Fit
from krigcli.engine.fitting.scoring import Point, climb, evaluate
from krigcli.engine.geometry.space import Space
from krigcli.engine.parallel import SERIAL
from krigcli.errors import SingularError

STRONG_EVIDENCE = 6  # on the scale of BIC: odds of 20 to 1
POINTS_PER_PARAMETER = 5  # a richer candidate is tried only with this many


@dataclass
class Candidate:
    name: str
    score: float  # lower is better
    bic: float | None = None
    gap_rmse: float | None = None


@dataclass
class Selection:
    fit: Fit
    criterion: str
    ranking: list[Candidate]
    chosen: str
    structured: bool = True  # whether the chosen model clearly beats a pure nugget


def families(space: Space, differentiable: bool = False) -> list[str]:
    """From rough to smooth."""
    smooth = ["matern(nu=1.5)", "matern(nu=2.5)", "gaussian"]
    if differentiable:
        return smooth
    return ["exponential", *["spherical"] * (space.dimension + space.spherical <= 3), "matern(nu=1)", *smooth]


def _with_axes(family: str, axes: list[int]) -> str:
    return f"{family[:-1]}, axes={axes})" if family.endswith(")") else f"{family}(axes={axes})"


def simple_candidates(space: Space, anisotropy: bool, differentiable: bool = False) -> dict[str, Model]:
    """One structure and a nugget; in space and time, the metric, separable and product-sum forms."""
    if not space.space_time:
        models = {
            f"nugget + {family}": parse_model(f"nugget + {family}")
            for family in families(space, differentiable)
        }
    else:
        models = {}
        for family in ("matern(nu=1.5)", "gaussian") if differentiable else ("exponential", "matern(nu=1.5)"):
            here, now = (
                _with_axes(family, list(range(1, space.dimension))),
                _with_axes(family, [space.dimension]),
            )
            models[f"metric {family}"] = with_anisotropy(
                parse_model(f"nugget + {family}"), space, ("time_ratio",)
            )
            models[f"separable {family}"] = parse_model(f"nugget + {here} * {now}")
            models[f"product-sum {family}"] = parse_model(f"nugget + {here} * {now} + {here} + {now}")
    return {name: with_anisotropy(model, space) if anisotropy else model for name, model in models.items()}


def select_by(fit: Callable[[Model], Fit], statistic: str, candidates: dict[str, Model]) -> Selection:
    """For the methods that have no likelihood: the lowest value of their own criterion."""
    fits = {}
    for name, model in candidates.items():
        try:
            fits[name] = fit(model)
        except SingularError:
            if not fits and name == list(candidates)[-1]:
                raise
    ranking = sorted(
        (Candidate(name, f.statistics[statistic]) for name, f in fits.items()), key=lambda c: c.score
    )
    return Selection(fits[ranking[0].name], statistic, ranking, ranking[0].name)


class _Contest:
    def __init__(self, fitter: LikelihoodFitter) -> None:
        self.fitter = fitter
        self.entries: dict[str, tuple[Parameters, Point]] = {}
        self.bic: dict[str, float] = {}
        self.overconfidence = 1.0

    def enter(self, models: dict[str, Model], starts: dict[str, Model] | None = None) -> None:
        """`starts` holds fitted models that some of these extend by anisotropy."""
        fitter, count = self.fitter, len(self.fitter.scales.samples)
        affordable = max(3, count // POINTS_PER_PARAMETER)
        models = {name: m for name, m in models.items() if len(m.free) <= affordable or not self.entries}
        if not models:
            return
        likelihood = fitter.rough_likelihood(next(iter(models.values())), SERIAL)

        def search(name: str) -> tuple[Parameters, Point] | None:
            parameters = Parameters(models[name], fitter.scales)
            if starts and name in starts:
                parameters.starts = _starts_near(parameters, starts[name])
            single = len(models[name].products) <= 2 and fitter.search_exactly
            try:
                return parameters, fitter.search(copy.copy(likelihood), parameters, 2 if single else 1)
            except SingularError:
                return None

        # On few points the time is all the interpreter's, which threads cannot share.
        executor = fitter.executor if count > 200 else SERIAL
        for name, entry in zip(models, executor.map(search, models), strict=True):
            if entry is not None:
                self.entries[name] = entry
                self.bic[name] = len(entry[0].slots) * np.log(entry[1].deviance.count) - 2 * entry[1].loglik

    def restrained(self, name: str) -> tuple[Parameters, Point]:
        """The entry with its sill inside the region, unless there is strong evidence against that.

        The likelihood is nearly flat in long ranges, which predict alike among the data and wildly beyond.
        """
        parameters, peak = self.entries[name]
        vector = parameters.canonical(peak.vector)
        bounded = parameters.with_sills_in_reach(vector) if self.fitter.exact else None
        if bounded is not None:
            likelihood = self.fitter.rough_likelihood(bounded.template, self.fitter.executor)
            start = np.minimum(vector, bounded.upper)
            # This first pass brings the sill down with the range.
            point = evaluate(likelihood, bounded, start, slopes=False)
            point = point and climb(likelihood, bounded, np.maximum(point.vector, bounded.lower), 1e-3)
            if point and 2 * (peak.loglik - point.loglik) < STRONG_EVIDENCE:
                return bounded, point
        return parameters, peak

    def fitted(self, name: str) -> Model:
        parameters, point = self.entries[name]
        return parameters.model(point.vector)

    def ranked(self) -> list[str]:
        return sorted(self.bic, key=self.score)

    def score(self, name: str) -> float:
        discount = 2 * self.entries[name][1].loglik * (1 - 1 / self.overconfidence)
        return self.bic[name] + discount + STRONG_EVIDENCE * (name not in (next(iter(self.bic)), "nugget"))


def _starts_near(parameters: Parameters, simpler: Model) -> list[Array]:
    """Starts that keep what an isotropic fit found, and vary only the anisotropy."""
    starts = []
    for start in parameters.starts:
        model = parameters.model(start)
        kept = {slot: simpler[slot] for slot in parameters.slots if slot.name in simpler.term(slot).values}
        kept |= {slot: value * 1.4 for slot, value in kept.items() if slot.name == "range"}
        starts.append(np.clip(parameters.vector(model.filled(kept)), parameters.lower, parameters.upper))
    return list(np.unique(starts, axis=0))


def select_by_likelihood(
    fitter: LikelihoodFitter, anisotropy: bool, differentiable: bool = False, targets: Array | None = None
) -> Selection:
    scales, contest = fitter.scales, _Contest(fitter)
    space = scales.samples.space
    simple = simple_candidates(space, anisotropy, differentiable)
    contest.enter(simple)
    if not contest.entries:
        raise SingularError("No candidate model could be fitted to these data. Give one with --model.")
    contest.overconfidence = overconfidence(scales, contest.fitted(next(iter(contest.bic))))
    gaps = None
    if targets is not None and scales.samples.site_count > EXACT_UP_TO:
        gaps = GapTrials(scales, targets, fitter.executor)
    errors: dict[str, Array] = {}

    def credible() -> list[str]:
        """By BIC, less those that clearly predict the targets' gaps worse than another."""
        if gaps is None or not gaps.wide:
            return contest.ranked()
        errors.update(
            {name: gaps.squared_errors(contest.fitted(name)) for name in contest.bic if name not in errors}
        )
        best = min(errors.values(), key=np.mean)
        return [name for name in contest.ranked() if not clearly_worse(errors[name], best)]

    leaders = credible()[: 3 if fitter.search_exactly else 2]
    richer, starts = {}, {}
    if not space.space_time:
        nested = f"{leaders[0]} + {families(space, differentiable)[0]}"
        richer[nested] = with_anisotropy(parse_model(nested), space) if anisotropy else parse_model(nested)
    for name in leaders:
        if len((turned := with_anisotropy(simple[name], space)).free) > len(simple[name].free):
            richer[f"{name}, anisotropic"], starts[f"{name}, anisotropic"] = turned, contest.fitted(name)
    contest.enter(richer, starts)
    chosen = credible()[0]
    structured = True
    if not differentiable:
        contest.enter({"nugget": parse_model("nugget")})
        structured = contest.bic[chosen] < contest.bic["nugget"]
        # A flat map is the worse mistake, so a pure nugget must win on AIC, the milder penalty.
        (rich, rich_peak), (_, flat_peak) = contest.entries[chosen], contest.entries["nugget"]
        if rich_peak.loglik - flat_peak.loglik <= len(rich.slots) - 1:
            chosen = "nugget"
    ranking = [
        Candidate(
            name,
            contest.score(name),
            contest.bic[name],
            float(np.sqrt(errors[name].mean())) if name in errors else None,
        )
        for name in contest.ranked()
    ]
    return Selection(fitter.finish(*contest.restrained(chosen)), "score", ranking, chosen, structured)
