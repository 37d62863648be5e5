"""The terms of the model language, against closed forms and other libraries."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.interpolate import RBFInterpolator, make_smoothing_spline
from scipy.linalg import null_space
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.kernel_ridge import KernelRidge
from support import krigcli, refused, reported, scatter, write_csv

from krigcli.engine.covariance.bessel import matern
from krigcli.engine.covariance.expression import parse_model
from krigcli.engine.covariance.families import FAMILIES
from krigcli.engine.covariance.kernel import Kernel
from krigcli.engine.covariance.validity import check_model
from krigcli.engine.geometry.functionals import Points
from krigcli.engine.geometry.space import Space
from krigcli.engine.simulation.sampler import filtered_polynomials
from krigcli.errors import UsageError

AT = "krige data.csv --at at.csv"


def kernel_of(text, dimension):
    return Kernel(parse_model(text), Space(tuple("xyzt"[:dimension])))


def covariance_at(text, lags, dimension=1):
    return kernel_of(text, dimension).at_lags(np.outer(lags, np.eye(dimension)[0]))


def random_term(name, dimension, rng):
    family = FAMILIES[name]
    values = {family.amplitude: 1.0} | ({"range": np.exp(rng.uniform(-2, 1))} if family.ranged else {})
    order = int(rng.integers(dimension // 2 + 1, 4))
    drawn = {
        "nu": np.exp(rng.uniform(np.log(0.1), np.log(50))),
        "alpha": rng.uniform(0.1, 2),
        "exponent": rng.uniform(0.05, 1.95),
        "order": order,
        "weights": rng.uniform(0.01, 1, order + 1).round(3).tolist(),
        "theta": rng.uniform(0.1, 5),
        "start": 1,
        "offset": rng.uniform(0, 2),
        "degree": int(rng.integers(1, 5)),
    }
    values |= {shape: drawn[shape] for shape in family.shapes}
    if family.anisotropic and dimension > 1:
        values |= {"azimuth": rng.uniform(0, 180), "ratio": rng.uniform(0.2, 1)}
    return f"{name}({', '.join(f'{key}={value}' for key, value in values.items())})"


def smallest_eigenvalue(text, coords):
    kernel = kernel_of(text, coords.shape[1])
    features = kernel.features(Points.at(coords))
    matrix = kernel.matrix(features, features)
    contrasts = (
        null_space(filtered_polynomials(kernel, coords).T) if kernel.degree >= 0 else np.eye(len(coords))
    )
    return np.linalg.eigvalsh(contrasts.T @ matrix @ contrasts)[0] / np.abs(matrix).max()


@pytest.mark.parametrize("name", sorted(FAMILIES.keys() - {"nugget", "noise"}))
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32))
def test_positive_definite_in_each_dimension_claimed(name, seed):
    rng = np.random.default_rng(seed)
    for dimension in range(1, min(FAMILIES[name].max_dimension or 4, 4) + 1):
        text = random_term(name, dimension, rng)
        check_model(parse_model(text), Space(tuple("xyzt"[:dimension])))
        assert smallest_eigenvalue(text, rng.uniform(0, 1, (120, dimension))) > -1e-9, text


def test_that_test_would_catch_a_term_outside_its_dimension():
    lattice = np.stack(np.meshgrid(*[np.arange(12) / np.sqrt(2)] * 2), axis=-1).reshape(-1, 2)
    assert smallest_eigenvalue("triangular(1, 1)", lattice) < -0.01


@pytest.mark.parametrize("nu", [0.1, 0.5, 0.75, 1, 1.5, 2, 2.5, 7.3, 20, 50])
def test_matern_is_accurate(nu):
    r = np.append(np.geomspace(1e-12, 300, 150), 0)
    with mpmath.workdps(30):
        order = mpmath.mpf(nu)
        wanted = [
            float(2 ** (1 - order) / mpmath.gamma(order) * mpmath.mpf(x) ** order * mpmath.besselk(order, x))
            for x in r[:-1]
        ]
    assert_allclose(matern(nu).value(r), [*wanted, 1], rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("term", "formula"),
    [
        ("cauchy(psill=1, range=2, alpha=1.5)", lambda r: (1 + r * r) ** -1.5),
        ("stable(psill=1, range=2, alpha=0.7)", lambda r: np.exp(-(r**0.7))),
        ("triangular(1, 2)", lambda r: np.maximum(1 - r, 0)),
        ("wendland(1, 2)", lambda r: np.maximum(1 - r, 0) ** 4 * (1 + 4 * r)),
        ("cubic(1, 2)", lambda r: np.maximum(1 - r, 0) ** 4 * (1 + 4 * r + 3 * r**2 + 0.75 * r**3)),
        ("pentaspherical(1, 2)", lambda r: np.maximum(1 - r, 0) ** 3 * (1 + 9 * r / 8 + 3 * r * r / 8)),
        (
            "circular(1, 2)",
            lambda r: np.array([4 / np.pi * quad(lambda t: (1 - t * t) ** 0.5, min(x, 1), 1)[0] for x in r]),
        ),
        ("wave(1, 2)", lambda r: np.sin(np.pi * r) / (np.pi * r)),
    ],
)
def test_formulas(term, formula):
    lags = np.linspace(0.01, 5, 40)
    assert_allclose(covariance_at(term, lags), formula(lags / 2), atol=1e-9)


@pytest.mark.parametrize(
    "term",
    [
        "exponential(",
        "gaussian(",
        "matern(nu=0.8, ",
        "cauchy(alpha=2, ",
        "stable(alpha=1.3, ",
        "wave(",
        "spherical(",
    ],
)
def test_practical_range(term):
    assert covariance_at(f"{term}psill=1, practical_range=7)", [7]) == pytest.approx(
        0 if term == "spherical(" else 0.05, abs=1e-10
    )


@pytest.mark.parametrize("weights", [[2, 3], [1, 2, 1], [1, 0, 1], [0.5, 1, 0.2, 0.1], [1, 3, 3, 1]])
def test_sobolev_inverts_its_spectrum(weights):
    lags = [0.3, 1, 2.5]

    def spectrum(w):
        return 1 / np.polyval(weights[::-1], w * w)

    line = [quad(spectrum, 0, np.inf, weight="cos", wvar=h)[0] / np.pi for h in lags]
    assert_allclose(covariance_at(f"sobolev(1, {weights})", lags), line, atol=1e-7)
    if len(weights) > 2:
        solid = [
            quad(lambda w: w * spectrum(w), 0, np.inf, weight="sin", wvar=h)[0] / (2 * np.pi**2 * h)
            for h in lags
        ]
        assert_allclose(covariance_at(f"sobolev(1, {weights})", lags, 3), solid, atol=1e-7)


@pytest.mark.parametrize(
    ("model", "kernel"),
    [
        ("gaussian(psill=2, lengthscale=12)", 2 * kernels.RBF(12)),
        ("matern(psill=2, lengthscale=20, nu=1.5)", 2 * kernels.Matern(20, nu=1.5)),
        ("matern(psill=2, lengthscale=20, nu=0.8)", 2 * kernels.Matern(20, nu=0.8)),
        (f"cauchy(psill=1, range={20 * (2 * 3) ** 0.5}, alpha=3)", kernels.RationalQuadratic(20, 3)),
        (
            "gaussian(psill=1, lengthscale=10, axes=[1]) * gaussian(lengthscale=30, axes=[2])",
            kernels.RBF([10, 30]),
        ),
        ("polynomial(scale=1e-6, offset=900, degree=2)", 1e-6 * kernels.DotProduct(30) ** 2),
    ],
)
def test_equals_a_gaussian_process_of_scikit_learn(model, kernel):
    coords, values, at = scatter()
    process = GaussianProcessRegressor(kernel, alpha=0.05, optimizer=None).fit(coords, values)
    mean, deviation = process.predict(at, return_std=True)
    result = krigcli(f"{AT} --mean 0 --model", f"{model} + noise(0.05)")
    assert_allclose([result["prediction"], result["variance"]], [mean, deviation**2], atol=1e-8)
    fitted = reported("fit data.csv --mean 0 --method ml --model", f"{model} + noise(0.05)")
    assert fitted["loglik"] == pytest.approx(process.log_marginal_likelihood_value_, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        ("gaussian(1, 20)", {"kernel": "rbf", "gamma": 1 / 400}),
        ("laplacian(1, 50)", {"kernel": "laplacian", "gamma": 1 / 50}),
        ("polynomial(1e-8, 2e4, 2)", {"kernel": "poly", "gamma": 1e-4, "coef0": 2, "degree": 2}),
    ],
)
def test_equals_kernel_ridge_regression(model, settings):
    coords, values, at = scatter()
    ridge = KernelRidge(alpha=0.3, **settings).fit(coords, values)
    assert_allclose(
        krigcli(f"{AT} --mean 0 --model", f"{model} + noise(0.3)")["prediction"], ridge.predict(at), atol=1e-9
    )
    gram, fitted = (
        ridge._get_kernel(coords),
        reported("fit data.csv --mean 0 --model", f"{model} + noise(0.3)"),
    )
    assert fitted["rkhs_norm"] == pytest.approx(np.sqrt(ridge.dual_coef_ @ gram @ ridge.dual_coef_))
    assert fitted["effective_df"] == pytest.approx(np.trace(gram @ np.linalg.inv(gram + 0.3 * np.eye(40))))


def test_expdot():
    write_csv("data.csv", x=[0.5], y=[0.2], v=[2])
    write_csv("at.csv", x=[1], y=[-1])
    assert krigcli(f"{AT} --mean 0 --model 'expdot(3)'")["prediction"] == pytest.approx(
        2 * np.exp(0.3 - 0.29)
    )


@pytest.mark.parametrize(
    ("dimension", "order", "kernel", "constant"),
    [
        (2, 2, "thin_plate_spline", 1 / (8 * np.pi)),
        (1, 2, "cubic", 1 / 12),
        (3, 2, "linear", 1 / (8 * np.pi)),
        (3, 3, "cubic", 1 / (96 * np.pi)),
        (1, 3, "quintic", 1 / 240),
    ],
)
@pytest.mark.parametrize("smoothing", [0, 5])
def test_thin_plate_equals_scipy(dimension, order, kernel, constant, smoothing):
    coords, values, at = scatter(12 * dimension, dimension=dimension)
    spline = RBFInterpolator(coords, values, kernel=kernel, degree=order - 1, smoothing=smoothing / constant)
    result = krigcli(
        f"{AT} --coords {','.join('xyz'[:dimension])} --model", f"thinplate(1, {order}) + noise({smoothing})"
    )
    assert_allclose(result["prediction"], spline(at), rtol=1e-6)


def test_smoothing_spline_has_the_usual_penalty():
    coords, values, at = scatter(dimension=1)
    order = np.argsort(coords[:, 0])
    spline = make_smoothing_spline(coords[order, 0], values[order], lam=40)
    assert_allclose(
        krigcli(f"{AT} --coords x --model 'thinplate(1) + noise(40)'")["prediction"],
        spline(at[:, 0]),
        rtol=1e-8,
    )


def test_brownian_interpolates_linearly_with_the_bridge_variance():
    write_csv("data.csv", t=[1, 3, 7], v=[2, -1, 4])
    write_csv("at.csv", t=[0.5, 2, 4, 9])
    result = krigcli(f"{AT} --coords t --mean 0 --model 'brownian(2)'")
    assert_allclose([result["prediction"], result["variance"]], [[1, 0.5, 0.25, 4], [0.5, 1, 1.5, 4]])


@pytest.mark.parametrize("begun", [False, True])
def test_ou_has_the_closed_form_conditional_law(begun):
    t, theta, sigma = np.array([2.5, 3, 6]), 0.7, 1.3
    write_csv("data.csv", t=[1, 2], v=[9, 4])
    write_csv("at.csv", t=t)
    result = krigcli(
        f"{AT} --coords t --mean 1 --covariance-output c.csv --model", f"ou({theta}, {sigma}{', 5' * begun})"
    )
    assert_allclose(result["prediction"], 1 + 3 * np.exp(-theta * (t - 2)))
    wanted = (
        sigma**2
        / (2 * theta)
        * (np.exp(-theta * np.abs(t - t[:, None])) - np.exp(-theta * (t + t[:, None] - 4)))
    )
    assert_allclose(np.loadtxt("c.csv", delimiter=",", skiprows=1), wanted)


def test_ou_relaxes_from_its_start():
    write_csv("data.csv", t=[200], v=[1])
    write_csv("at.csv", t=[0, 1])
    result = krigcli(f"{AT} --coords t --mean 1 --model 'ou(theta=0.5, sigma=1, start=5)'")
    assert_allclose(
        [result["prediction"], result["variance"]], [[5, 1 + 4 * np.exp(-0.5)], [0, 1 - np.exp(-1)]]
    )


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("circular", "'circular' is valid in at most 2"),
        ("thinplate(order=1)", "order of 2 or more"),
        ("exponential(axes=[4])", "axis 4"),
        ("exponential * gaussian(psill=2)", "only the first factor"),
        ("exponential * linear", "cannot be a factor"),
        ("exponential(range=1, lengthscale=2)", "only one"),
        ("exponential(rnage=1)", "Did you mean 'range'"),
        ("exponential(ratio=2)", "at most 1"),
        ("power(1, 2)", "below 2"),
        ("matern(1.5)", "Name the parameters"),
        ("__import__('os').system('true')", "not a model term"),
        ("nugget(1e999)", "finite"),
        ("nugget+" * 101 + "nugget", "100 terms"),
    ],
)
def test_bad_models_are_refused_by_name(model, words):
    scatter(dimension=3)
    assert words in refused(2, "krige data.csv --coords x,y,z --model", model)


PIECES = [
    *FAMILIES,
    *"()[]=,+*-. \n'#\\\0é",
    "psill=",
    "range=",
    "axes=",
    "nu=",
    "1",
    "0",
    "1e308",
    "2.5",
    "**",
    "None",
    "lambda:",
    "9" * 400,
]


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | st.text(max_size=30))
def test_any_text_is_refused_or_survives_a_round_trip(text):
    try:
        model = parse_model(text)
    except UsageError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert parse_model(model.text()) == model


def test_list_models_names_every_term():
    listed = krigcli("fit --list-models").out
    assert all(f"{name}(" in listed for name in FAMILIES)
    assert "1 - 1.5 r + 0.5 r^3 for r < 1. Dimensions: up to 3." in listed
