"""Cross-validation against refitting by hand, and the back-transforms against integrals."""

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from support import MODEL, krigcli, read_csv, refused, reported, scatter, write_csv


@pytest.mark.parametrize("solver", ["", "--radius 1000"])
@pytest.mark.parametrize("scheme", ["", "--folds 4", "--spatial-blocks 40", "--spatial-blocks 20 --folds 3"])
def test_equals_kriging_from_the_rest(scheme, solver):
    coords, values, _ = scatter()
    coords[-3:] = coords[:3]
    write_csv("data.csv", coords, v=values)
    result = krigcli(
        f"validate data.csv --trend linear {scheme} {solver} --model", f"{MODEL} + noise(0.05)"
    ).columns
    folds = result.get("fold", coords[:, 0])
    for fold in np.unique(folds):
        out = folds == fold
        mean, joint, _ = oracle.posterior(
            oracle.exponential(1, 30), coords[~out], values[~out], coords[out], 0.1, 0.05, oracle.linear
        )
        assert_allclose(
            [result["prediction"][out], result["variance"][out]], [mean, np.diag(joint) + 0.05], rtol=1e-9
        )
    if "blocks 40" in scheme:
        assert len(np.unique(folds)) == len(np.unique((coords - coords.min(axis=0)) // 40, axis=0))


def test_vecchia_leave_one_out_is_close_to_exact():
    scatter(400)
    exact, approximate = (
        krigcli(f"validate data.csv --solver {solver} --model", MODEL) for solver in ("exact", "vecchia")
    )
    assert_allclose(approximate["zscore"], exact["zscore"], atol=0.05)


@pytest.mark.parametrize("transform", ["", "--transform log"])
def test_scores_follow_their_definitions(transform):
    scatter(25)
    line = f"validate data.csv --model 'nugget(0.001) + exponential(0.02, 30)' {transform}"
    found, table = reported(f"{line} -o out.csv"), read_csv("out.csv")
    scale = krigcli(f"{line} --no-back-transform").columns if transform else table
    mean, deviation = scale["prediction"], np.sqrt(scale["variance"])
    laws = [
        stats.lognorm(s, scale=np.exp(m)) if transform else stats.norm(m, s)
        for m, s in zip(mean, deviation, strict=True)
    ]
    observed, (low, high) = table["observed"], np.transpose([law.interval(0.95) for law in laws])
    residual = observed - [law.mean() for law in laws]

    def crps(law, y):
        below, above = np.linspace(0, y, 4001), np.linspace(y, 15, 8001)
        return integrate.simpson(law.cdf(below) ** 2, x=below) + integrate.simpson(
            law.sf(above) ** 2, x=above
        )

    wanted = {
        "rmse": np.sqrt(np.mean(residual**2)),
        "mae": np.mean(np.abs(residual)),
        "bias": np.mean(residual),
        "msdr": np.mean(((scale["observed"] - mean) / deviation) ** 2),
        "crps": np.mean([crps(law, y) for law, y in zip(laws, observed, strict=True)]),
        "coverage95": np.mean((low <= observed) & (observed <= high)),
        "interval_score": np.mean(
            high - low + 40 * (np.maximum(low - observed, 0) + np.maximum(observed - high, 0))
        ),
    }
    assert {name: found[name] for name in wanted} == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize(
    ("transform", "inverse"),
    [
        (None, lambda z: z),
        ("log", np.exp),
        ("sqrt", np.square),
        ("boxcox", lambda z: (1 + 0.3 * z) ** (1 / 0.3)),
    ],
)
def test_results_are_those_of_the_back_transformed_gaussian(transform, inverse, tmp_path):
    scatter(targets=4)
    member = f', "transform": "{transform}", "boxcox_exponent": 0.3' if transform else ""
    (tmp_path / "m.json").write_text(
        f'{{"format": "krigcli-model", "version": 1, "model": "nugget(0.02) + exponential(0.1, 30)"{member}}}'
    )
    line = "krige data.csv --at at.csv --model m.json"
    result, scale = (
        krigcli(f"{line} --quantile 0.9 --exceed 3.2"),
        krigcli(line + " --no-back-transform" * bool(transform)),
    )
    z = stats.norm.ppf((np.arange(400_000) + 0.5) / 400_000)
    draws = inverse(scale["prediction"] + np.sqrt(scale["variance"]) * z[:, None])
    wanted = [
        draws.mean(axis=0),
        draws.var(axis=0),
        np.quantile(draws, 0.9, axis=0),
        (draws > 3.2).mean(axis=0),
    ]
    assert_allclose(
        [result[name] for name in ("prediction", "variance", "q0.9", "p_above_3.2")],
        wanted,
        rtol=1e-4,
        atol=1e-5,
    )


def test_normal_score_keeps_ties_and_returns_the_histogram_far_away():
    coords, values, _ = scatter(200)
    rain = np.maximum(values - 3, 0).round(1)
    write_csv("data.csv", coords, v=rain)
    write_csv("at.csv", np.vstack([coords, [[180, 180]]]))
    result = krigcli(
        "krige data.csv --at at.csv --transform normal-score --mean 0 --exceed 0 --model 'spherical(1, 30)'"
    )
    assert_allclose(result["prediction"][:-1], rain, atol=1e-9)
    assert_allclose(
        [result[name][-1] for name in ("prediction", "variance", "p_above_0")],
        [rain.mean(), rain.var(), np.mean(rain > 0)],
        rtol=0.02,
    )


def test_zero_under_log_names_the_rows_and_the_alternatives():
    write_csv("data.csv", x=range(5), y=[3, 1, 4, 1, 5], v=[1, 0, 2, 0, 3])
    message = refused(1, "krige data.csv --transform log")
    assert "lines 3, 5" in message and "sqrt or normal-score" in message
