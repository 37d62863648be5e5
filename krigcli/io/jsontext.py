"""JSON, with a limit on nesting when read and no NaN when written."""

import json
import math
import re
from typing import Any

import numpy as np

from krigcli.errors import DataError
from krigcli.io import limits

_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+(?:"|\\?$)', re.S)
_BETWEEN = re.compile(r"[\s\x1e,]*")


def parse_documents(name: str, text: str) -> list[Any]:
    """Every JSON value in the text: one, or one on each line."""
    brackets = (
        _STRING.sub("", text).encode(errors="replace").translate(None, bytes(set(range(256)) - set(b"[]{}")))
    )
    opening = np.isin(np.frombuffer(brackets, np.uint8), list(b"[{"))
    if (
        np.cumsum(np.where(opening, np.int8(1), np.int8(-1)), dtype=np.int32).max(initial=0)
        > limits.JSON_DEPTH
    ):
        raise DataError(f"{name} is nested more than {limits.JSON_DEPTH} levels deep, the limit. Flatten it.")
    decoder, documents, position = json.JSONDecoder(strict=False), [], 0
    try:
        while (gap := _BETWEEN.match(text, position)) and gap.end() < len(text):
            document, position = decoder.raw_decode(text, gap.end())
            documents.append(document)
    except json.JSONDecodeError as error:
        near = " ".join(text[max(0, error.pos - 20) : error.pos + 20].split())
        raise DataError(
            f"{name}, line {error.lineno}, column {error.colno}: not valid JSON near '{near}' "
            f"({error.msg}). Correct it, or export the file again."
        ) from None
    except ValueError:
        raise DataError(f"{name} holds a number with thousands of digits. Correct it.") from None
    return documents


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any, indent: int | None = None) -> str:
    return json.dumps(_plain(value), indent=indent, ensure_ascii=False)
