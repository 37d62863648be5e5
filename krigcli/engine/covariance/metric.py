"""The linear map that turns a term's anisotropic distances into plain ones."""

import math

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.engine.covariance.families import ANISOTROPY
from krigcli.engine.covariance.model import Term
from krigcli.engine.covariance.profiles import Profile
from krigcli.engine.geometry.space import Space


def principal_axes(azimuth: float, dip: float = 0.0, plunge: float = 0.0) -> Array:
    """Unit rows for the major, minor and vertical axes, from GSLIB's three angles in degrees."""
    a, d, p = np.radians([azimuth, dip, plunge])
    major = np.array([np.sin(a) * np.cos(d), np.cos(a) * np.cos(d), np.sin(d)])
    level = np.array([-np.cos(a), np.sin(a), 0.0])
    upward = np.cross(major, level)
    return np.array([major, np.cos(p) * level + np.sin(p) * upward, np.cos(p) * upward - np.sin(p) * level])


def applicable_anisotropy(term: Term, space: Space) -> tuple[str, ...]:
    """The anisotropy parameters that mean something for this term in this space."""
    axes = term.axes(space.dimension)
    timed = len(axes) > 1 and (space.time_axis in axes or len(axes) == 4)
    spatial = len(axes) - timed
    turns = not (space.spherical and 0 in axes)
    applies = {
        "azimuth": turns and spatial >= 2,
        "ratio": turns and spatial >= 2,
        "dip": turns and spatial >= 3,
        "plunge": turns and spatial >= 3,
        "vertical_ratio": len(axes) >= 3,
        "time_ratio": timed,
    }
    return tuple(name for name in ANISOTROPY if applies[name] and term.family.anisotropic)


def term_range(term: Term, profile: Profile) -> float:
    """gstat's range, from whichever of the three lengths the term was given."""
    values = term.values
    if "practical_range" in values:
        return float(values["practical_range"]) / profile.practical_range()
    if "lengthscale" not in values:
        return float(values.get("range", 1.0))
    if term.name == "matern":
        return float(values["lengthscale"]) / math.sqrt(2 * values["nu"])
    return float(values["lengthscale"]) * (math.sqrt(2) if term.name == "gaussian" else 1)


def anisotropy_matrix(term: Term, space: Space) -> Array:
    """Square, over the term's embedded columns; lengths along the major axis are unchanged."""
    values = term.values
    axes = sorted(term.axes(space.dimension))
    size = len(space.columns(axes))
    rotation, ratios = np.eye(size), np.ones(size)
    applicable = applicable_anisotropy(term, space)
    if "azimuth" in applicable and values.keys() & {"azimuth", "dip", "plunge"}:
        turned = 3 if "dip" in applicable else 2
        angles = (values.get(name, 0.0) for name in ("azimuth", "dip", "plunge"))
        rotation[:turned, :turned] = principal_axes(*angles)[:turned, :turned]
        ratios[1] = values.get("ratio", 1.0)
    if "vertical_ratio" in values:
        ratios[2 + size - len(axes)] = values["vertical_ratio"]
    ratios[-1] *= values.get("time_ratio", 1.0)
    return np.asarray(rotation / ratios[:, None])
