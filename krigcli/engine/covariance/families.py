"""The catalogue of model terms: formulas, parameters and where each is valid."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from krigcli.engine.covariance import bessel, profiles
from krigcli.engine.covariance.profiles import Compact, Profile

LENGTHS = ("range", "practical_range", "lengthscale")
ANGLES = ("azimuth", "dip", "plunge")
RATIOS = ("ratio", "vertical_ratio", "time_ratio")
ANISOTROPY = ANGLES + RATIOS


@dataclass(frozen=True)
class Shape:
    """A parameter other than the amplitude, the range and the anisotropy."""

    rule: str
    allows: Callable[[float], bool]
    search: tuple[float, float] | None = None  # the interval that a fit searches
    starts: tuple[float, ...] = ()
    default: float | None = None
    required: bool = False


@dataclass(frozen=True)
class Family:
    name: str
    formula: str
    amplitude: str = "psill"
    shapes: dict[str, Shape] = field(default_factory=dict)
    profile: Callable[..., Profile] | None = None  # of the shapes; None if not radial
    ranged: bool = True
    max_dimension: int | None = None
    on_sphere: bool = True

    @property
    def anisotropic(self) -> bool:
        return self.profile is not None and self.amplitude != "c"

    @property
    def parameters(self) -> tuple[str, ...]:
        """The term's own parameters, in the order that unnamed arguments take."""
        if self.name == "ou":
            return ("theta", "sigma", "start")
        return (self.amplitude, *(("range",) if self.ranged else ()), *self.shapes)

    @property
    def accepted(self) -> tuple[str, ...]:
        lengths = LENGTHS[1:] if self.ranged else ()
        anisotropy = ANISOTROPY if self.anisotropic else ()
        return (*self.parameters, *lengths, *anisotropy, *(() if self.name == "noise" else ("axes",)))

    @property
    def validity(self) -> str:
        if self.name in ("thinplate", "sobolev"):
            return "planar, below twice the order"
        if self.max_dimension is None:
            return "any" if self.on_sphere else "any, planar"
        return "1" if self.max_dimension == 1 else f"up to {self.max_dimension}"


def _compact(name: str, formula: str, dimension: int, *coefficients: float) -> Family:
    return Family(
        name, f"{formula} for r < 1", profile=lambda: Compact(*coefficients), max_dimension=dimension
    )


def _scaled(
    name: str,
    formula: str,
    profile: Callable[..., Profile] | None = None,
    *,
    on_sphere: bool = False,
    **shapes: Shape,
) -> Family:
    return Family(name, formula, "scale", shapes, profile, ranged=False, on_sphere=on_sphere)


def _whole(low: int, high: int, default: int | None = None) -> Shape:
    rule = f"a whole number from {low} to {high}"
    return Shape(rule, lambda v: v == int(v) and low <= v <= high, None, (), default, not default)


_NU = Shape("from 0.05 to 100", lambda v: 0.05 <= v <= 100, (0.1, 50), (0.6, 1.8))
_TAIL = Shape("from 0.01 to 1000", lambda v: 0.01 <= v <= 1000, (0.05, 50), (1.0,))
_STABLE = Shape("from 0.01 to 2", lambda v: 0.01 <= v <= 2, (0.1, 2), (1.2,))
_EXPONENT = Shape("above 0 and below 2", lambda v: 0 < v < 2, (0.02, 1.98), (0.6, 1.4))
_THETA = Shape("above 0", lambda v: v > 0, (0, math.inf))
_OFFSET = Shape("0 or more", lambda v: v >= 0, (1e-6, 1e6), (1.0,))
_START = Shape("a number", math.isfinite)
_WEIGHTS = Shape("0 or more", lambda v: v >= 0, required=True)

_CATALOGUE = (
    Family("nugget", "c at zero distance; part of the field", "c", {}, profiles.White, False),
    Family("noise", "c on each observation; filtered out", "c", ranged=False),
    Family("exponential", "exp(-r)", profile=profiles.Exponential),
    Family("gaussian", "exp(-r^2)", profile=profiles.Stable),
    _compact("spherical", "1 - 1.5 r + 0.5 r^3", 3, 1, -1.5, 0, 0.5),
    Family("matern", "2^(1-nu) / Gamma(nu) r^nu K_nu(r)", "psill", {"nu": _NU}, bessel.matern),
    Family("cauchy", "(1 + r^2)^-alpha", "psill", {"alpha": _TAIL}, profiles.Cauchy),
    Family("stable", "exp(-r^alpha)", "psill", {"alpha": _STABLE}, profiles.Stable),
    Family("laplacian", "exp(-r), with the L1 distance", profile=profiles.Exponential, on_sphere=False),
    _compact("triangular", "1 - r", 1, 1, -1),
    Family(
        "circular", "2/pi (acos r - r sqrt(1 - r^2)) for r < 1", profile=profiles.Circular, max_dimension=2
    ),
    _compact("cubic", "1 - 7 r^2 + 8.75 r^3 - 3.5 r^5 + 0.75 r^7", 3, 1, 0, -7, 8.75, 0, -3.5, 0, 0.75),
    _compact("pentaspherical", "1 - 1.875 r + 1.25 r^3 - 0.375 r^5", 5, 1, -1.875, 0, 1.25, 0, -0.375),
    _compact("wendland", "(1 - r)^4 (1 + 4 r)", 3, 1, 0, -10, 20, -15, 4),
    Family("wave", "sin(pi r) / (pi r)", profile=profiles.Wave, max_dimension=3),
    _scaled("power", "variogram scale h^exponent", profiles.Power, on_sphere=True, exponent=_EXPONENT),
    _scaled("linear", "variogram scale h", lambda: profiles.Power(1), on_sphere=True),
    _scaled(
        "thinplate", "scale times the Green's function of J_order", profiles.thin_plate, order=_whole(1, 8, 2)
    ),
    _scaled("sobolev", "scale times the Green's function of sum(a_m J_m)", bessel.Sobolev, weights=_WEIGHTS),
    _scaled("brownian", "scale min(s, t), multiplied over the axes"),
    Family(
        "ou",
        "sigma^2 / (2 theta) exp(-theta h), less exp(-theta (s + t)) if begun at start",
        "sigma",
        {"theta": _THETA, "start": _START},
        ranged=False,
        max_dimension=1,
    ),
    _scaled("polynomial", "scale (offset + s.t)^degree", offset=_OFFSET, degree=_whole(1, 20)),
    _scaled("expdot", "scale exp(s.t)"),
)

FAMILIES = {family.name: family for family in _CATALOGUE}
INTRINSIC = ("power", "linear", "thinplate")
