"""The model file: JSON that a person can edit, and that holds no data."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from krigcli.engine.covariance.expression import parse_model
from krigcli.engine.covariance.model import Model
from krigcli.errors import DataError, UsageError, suggestion
from krigcli.io import limits
from krigcli.io.jsontext import parse_documents, to_json
from krigcli.io.reading import Reading
from krigcli.io.source import decode, read_bytes
from krigcli.log import Log

FORMAT, VERSION = "krigcli-model", 1
TRENDS = ("constant", "linear", "quadratic")
TRANSFORMS = ("log", "sqrt", "boxcox", "normal-score")


@dataclass
class ModelFile:
    model: Model
    value: str | None = None
    coords: list[str] = field(default_factory=list)
    mean: float | None = None
    trend: str | None = None
    covariates: list[str] = field(default_factory=list)
    factors: list[str] = field(default_factory=list)
    error_variance: str | None = None
    transform: str | None = None
    boxcox_exponent: float | None = None
    distance_unit: str | None = None
    spherical: bool | None = None
    crs: str | None = None
    fit: dict[str, Any] = field(default_factory=dict)

    def text(self) -> str:
        return (
            to_json({"format": FORMAT, "version": VERSION, **vars(self), "model": self.model.text()}, 2)
            + "\n"
        )


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e100


def _is_names(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, str) for item in value)


_TEXT = ("text", lambda value: isinstance(value, str))
_RULES: dict[str, tuple[str, Callable[[Any], bool]]] = {
    "model": _TEXT,
    "value": _TEXT,
    "coords": ("a list of column names", _is_names),
    "mean": ("a number", _is_number),
    "trend": (" or ".join(TRENDS), TRENDS.__contains__),
    "covariates": ("a list of column names", _is_names),
    "factors": ("a list of column names", _is_names),
    "error_variance": _TEXT,
    "transform": (" or ".join(TRANSFORMS), TRANSFORMS.__contains__),
    "boxcox_exponent": ("a number from 0 to 2", lambda value: _is_number(value) and 0 <= value <= 2),
    "distance_unit": _TEXT,
    "spherical": ("true or false", lambda value: isinstance(value, bool)),
    "crs": _TEXT,
    "fit": ("an object", lambda value: isinstance(value, dict)),
}


def read_model_file(path: str, reading: Reading, log: Log) -> ModelFile:
    content = read_bytes(path)
    if len(content) > limits.MODEL_FILE_BYTES:
        raise DataError(
            f"{path} is over {limits.MODEL_FILE_BYTES:,} bytes, the limit for a model file. Check --model."
        )
    documents = parse_documents(path, decode(path, content, reading, log))
    if len(documents) != 1 or not isinstance(stored := documents[0], dict) or stored.get("format") != FORMAT:
        raise DataError(
            f'{path} is not a model file: it lacks "format": "{FORMAT}". Make one with krigcli fit.'
        )
    if stored.get("version") not in (VERSION, str(VERSION)):
        raise DataError(
            f"{path} has version {to_json(stored.get('version'))}, and this krigcli reads version {VERSION}. "
            "Upgrade krigcli, or fit the model again."
        )
    members = {}
    for key, value in stored.items():
        if key not in (*_RULES, "format", "version"):
            log.warn(f"{path}: the member '{key}' is not known, and has no effect.{suggestion(key, _RULES)}")
        elif key in _RULES and value is not None:
            rule, holds = _RULES[key]
            if not holds(value):
                raise DataError(f"{path}: '{key}' is {to_json(value)[:60]}; it must be {rule}.")
            members[key] = value
    if "model" not in members:
        raise DataError(f"{path} has no 'model'. Add the expression, or fit the model again.")
    try:
        return ModelFile(parse_model(members.pop("model")), **members)
    except UsageError as error:
        raise DataError(f"{path}: {error}") from None
