"""The `variogram` command."""

from dataclasses import replace
from functools import partial

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.engine.covariance.kernel import Kernel
from krigcli.engine.geometry.grid import Grid
from krigcli.engine.geometry.space import Space
from krigcli.engine.kriging.observations import Samples
from krigcli.engine.variogram.binning import Binning, MapBinning
from krigcli.engine.variogram.empirical import Residuals, cloud
from krigcli.errors import DataError, UsageError, counted
from krigcli.io.layers import Places, Variable
from krigcli.io.write_text import Block
from krigcli.jobs import figures
from krigcli.jobs.bins import binning_asked, directions_asked, variograms
from krigcli.jobs.modelling import describe_data, state_model
from krigcli.jobs.outputs import check_formats, write_layers, write_table
from krigcli.jobs.run import FIGURES, RASTERS, Run
from krigcli.jobs.study import Study, read_study
from krigcli.jobs.transforming import transformed

NO_PAIRS = "No pair of points falls in any bin. Use a longer --cutoff, or a wider --tolerance."


def run_job(run: Run) -> None:
    o = run.options
    o.exclusive(
        "cloud", "map", "covariance", "estimator", "bins", "edges", "all_pairs", "scheduler", "time_bins"
    )
    o.exclusive("map", "azimuth", "dip", "edges")
    o.exclusive("covariance", "estimator")
    run.reserve("outputs", (".csv", *FIGURES, *(RASTERS if o.map else ())))
    run.connect()
    study = read_study(run)
    samples = transformed(study, run.log).samples
    describe_data(study, samples, run.log)
    residuals = Residuals.of(samples, study.mean)
    if study.mean.degree or study.mean.drift_names:
        run.log.note("Trend", "pairs are of the least-squares residuals")
    binning, directions = binning_asked(run, residuals), directions_asked(run, residuals)
    binnings = [replace(binning, direction=direction) for direction in directions] or [binning]
    if o.map:
        _map(run, study, residuals, binning)
    elif o.cloud:
        _cloud(run, study, samples, residuals, binnings, _model(run, study, samples))
    else:
        _bins(run, study, residuals, binnings, _model(run, study, samples))


def _model(run: Run, study: Study, samples: Samples) -> Kernel | None:
    model = study.request.model
    if run.options.model is None:
        return None
    if model is None or model.free:
        from krigcli.jobs.fitting import fit_model

        model = fit_model(run, study, samples, run.log, "reml" if run.options.covariance else "wls").model
    else:
        state_model(model, samples.space, run.log)
    kernel = Kernel(model, samples.space)
    if not kernel.has_variogram or (run.options.covariance and model.intrinsic):
        raise UsageError(
            f"'{model.text(4)}' has no {'covariance' if kernel.has_variogram else 'variogram'} to draw. "
            "Leave out --model."
        )
    return kernel


def _direction_columns(binnings: list[Binning], sizes: list[int]) -> Block:
    angles = {
        name: [getattr(binning.direction, name, None) for binning in binnings] for name in ("azimuth", "dip")
    }
    return {
        name: np.repeat(np.array(values), sizes) for name, values in angles.items() if values[0] is not None
    }


def _bins(
    run: Run, study: Study, residuals: Residuals, binnings: list[Binning], kernel: Kernel | None
) -> None:
    found, space = variograms(run, residuals, binnings, run.workers), residuals.space
    if not any(len(bins.lag) for bins in found):
        raise DataError(NO_PAIRS)
    fields = {"lag": "lag", "pairs": "pairs", "covariance" if run.options.covariance else "gamma": "gamma"}
    fields |= {"time_lag": "time_lag"} if space.space_time else {}
    columns: Block = {
        name: np.concatenate([getattr(bins, field) for bins in found]) for name, field in fields.items()
    }
    columns |= _direction_columns(binnings, [len(bins.lag) for bins in found])
    if kernel is not None:
        curve = kernel.at_lags if run.options.covariance else kernel.variogram
        columns["model"] = curve(np.vstack([bins.lag_vectors(space) for bins in found]))
    write_table(run, run.outputs, columns, partial(figures.draw_variogram, run, study, found, kernel))


def _cloud(
    run: Run,
    study: Study,
    samples: Samples,
    residuals: Residuals,
    binnings: list[Binning],
    kernel: Kernel | None,
) -> None:
    if kernel is not None and not run.writes(FIGURES) and study.request.stored is None:
        run.options.refuse("model", "is only drawn over a cloud. Add a figure, as in -o cloud.png")
    found = [cloud(residuals, binning) for binning in binnings]
    first, second, gamma = (np.concatenate([part[i] for part in found]) for i in (0, 1, 3))
    if not len(gamma):
        raise DataError(NO_PAIRS)
    lags = np.hstack([part[2] for part in found])
    row = study.rows[np.unique(samples.site, return_index=True)[1]] + 1
    columns: Block = {"lag": lags[0], "gamma": gamma, **({"time_lag": lags[1]} if len(lags) > 1 else {})}
    columns |= {"first": np.minimum(row[first], row[second]), "second": np.maximum(row[first], row[second])}
    columns |= _direction_columns(binnings, [len(part[3]) for part in found])
    run.log.note("Cloud", f"{counted(len(gamma), 'pair')} up to {binnings[0].cutoff:.6g}", pairs=len(gamma))
    write_table(run, run.outputs, columns, partial(figures.draw_cloud, study, lags[0], gamma, kernel))


def _map(run: Run, study: Study, residuals: Residuals, plain: Binning) -> None:
    if residuals.space.dimension != 2 or residuals.space.temporal:
        raise UsageError(
            "--map needs exactly two planar coordinates. Use --azimuth and --dip for directions."
        )
    if study.request.stored is None:
        run.options.refuse("model", "is not drawn on a map. Use --azimuth to compare directions")
    binning, width = MapBinning(plain.edges), float(plain.edges[1])
    grid = Grid((-binning.side * width / 2,) * 2, (width, width), (binning.side, binning.side))
    places = Places(Space(("dx", "dy")), None, grid)
    check_formats(run, run.outputs, places)
    bins = variograms(run, residuals, [binning], run.workers)[0]
    name = "covariance" if run.options.covariance else "gamma"
    layers = run.new_layers(places, [Variable(name), Variable("pairs")], value=study.value)
    values: Array = np.array([np.full(grid.count, np.nan), np.zeros(grid.count)])
    values[:, bins.number] = bins.gamma, bins.pairs
    for layer, column in enumerate(values):
        layers.store.write(layer, 0, column)
    write_layers(run, run.outputs, layers, partial(figures.draw_variogram_map, layers, study))
