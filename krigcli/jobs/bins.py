"""The binning options, as the variograms that they ask for."""

import numpy as np

from krigcli.engine.parallel import Executor
from krigcli.engine.variogram.binning import Binning, Direction, default_cutoff, default_time_edges
from krigcli.engine.variogram.empirical import ALL_PAIRS_UP_TO, Bins, Residuals, empirical_variogram
from krigcli.errors import DataError, UsageError, counted
from krigcli.jobs.run import Run

BINNING_OPTIONS = (
    "cutoff bins edges estimator azimuth dip tolerance bandwidth time_cutoff time_bins all_pairs"
)
SAMPLED_POINTS = 30_000


def directions_asked(run: Run, residuals: Residuals) -> list[Direction]:
    o, space = run.options, residuals.space
    o.needs("tolerance bandwidth", "azimuth", "dip")
    if space.spherical:
        o.refuse("azimuth dip map", "needs planar coordinates. Project the data with --to-crs")
    if len(space.spatial_axes) not in (2, 3):
        o.refuse("azimuth", "needs two or three spatial coordinates")
    if len(space.spatial_axes) != 3:
        o.refuse("dip", "needs three spatial coordinates")
    count = max(len(o.azimuth), len(o.dip))
    if {len(o.azimuth), len(o.dip)} - {0, 1, count}:
        raise UsageError("Give one --dip for all directions, or one for each --azimuth.")
    azimuths = np.resize(o.azimuth or 0.0, count).tolist()
    dips = np.resize(o.dip or 0.0, count).tolist() if len(space.spatial_axes) == 3 else [None] * count
    return [Direction(a, d, o.tolerance or 22.5, o.bandwidth) for a, d in zip(azimuths, dips, strict=True)]


def binning_asked(run: Run, residuals: Residuals) -> Binning:
    o, space = run.options, residuals.space
    o.exclusive("edges", "cutoff", "bins")
    if len(residuals.values) < 2:
        raise DataError("Too few points: a variogram needs at least 2 locations, and there is 1. Add data.")
    edges = np.array(o.edges)
    if o.edges and (len(edges) < 2 or edges[0] < 0 or (np.diff(edges) <= 0).any()):
        raise UsageError("--edges needs two or more rising distances, as in 0,100,250,500.")
    if not o.edges:
        edges = np.linspace(0, o.cutoff or default_cutoff(space, residuals.coords) or 1.0, (o.bins or 15) + 1)
    if not space.space_time:
        o.refuse("time_cutoff time_bins", "needs coordinates in space, followed by a date")
        return Binning(edges)
    time_edges = default_time_edges(residuals.coords[:, -1], o.time_bins or 6)
    if o.time_cutoff is not None:
        bins = o.time_bins or int(np.clip(round(o.time_cutoff / time_edges[1]), 1, 15))
        time_edges = np.linspace(0, o.time_cutoff, bins + 1)
    return Binning(edges, None, time_edges)


def variograms(
    run: Run,
    residuals: Residuals,
    binnings: list[Binning],
    executor: Executor,
    all_up_to: int | None = None,
) -> list[Bins]:
    o, first = run.options, binnings[0]
    estimator = "covariance" if o.covariance else o.estimator or "matheron"
    sample = (
        None if o.all_pairs or len(residuals.values) <= (all_up_to or ALL_PAIRS_UP_TO) else SAMPLED_POINTS
    )
    with run.log.working("Pairing"):
        found = [empirical_variogram(residuals, binning, estimator, executor, sample) for binning in binnings]
    pairs = sum(int(bins.pairs.sum()) for bins in found)
    text = f"{len(first.edges) - 1} up to {first.cutoff:.6g}"
    if first.time_edges is not None:
        text += f", by {len(first.time_edges) - 1} up to {first.time_edges[-1]:g} days"
    if first.direction is not None:
        text += f", in {counted(len(binnings), 'direction')} within {first.direction.tolerance:g} degrees"
    run.log.note("Bins", f"{text}; {estimator}; {counted(pairs, 'pair')}", cutoff=first.cutoff, pairs=pairs)
    if any((bins.represented > bins.pairs + 0.5).any() for bins in found):
        text = f"sampled from {SAMPLED_POINTS:,} points with a fixed seed, and from more at short lags"
        run.log.note("Pairs", f"{text}; --all-pairs counts them all", sampled=True)
    return found
