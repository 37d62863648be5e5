"""The model language. An expression is parsed with `ast` and never evaluated."""

import ast
import math
import warnings
from typing import Any

from krigcli.engine.covariance.families import ANGLES, FAMILIES, INTRINSIC, LENGTHS, RATIOS, Family
from krigcli.engine.covariance.model import Model, Term
from krigcli.errors import UsageError, suggestion

MAX_CHARACTERS = 10_000
MAX_TERMS = 100
EXAMPLE = "nugget + spherical(psill=0.6, range=900)"


def parse_model(text: str) -> Model:
    if len(text) > MAX_CHARACTERS:
        raise UsageError(
            f"The model has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}. Shorten it."
        )
    text = " ".join(text.replace("\N{MINUS SIGN}", "-").split())
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        place = f" at character {offset}" if (offset := getattr(error, "offset", 0)) else ""
        raise UsageError(
            f"The model '{text[:200]}' is malformed{place}. Write a sum of terms, as in '{EXAMPLE}'."
        ) from None
    products = [_operands(node, ast.Mult) for node in _operands(tree, ast.Add)]
    if sum(map(len, products)) > MAX_TERMS:
        raise UsageError(f"The model has more than {MAX_TERMS} terms, the limit. Use fewer.")
    return Model(tuple(_product(nodes, text) for nodes in products))


def _operands(root: ast.expr, operator: type[ast.operator]) -> list[ast.expr]:
    found, stack = [], [root]
    while stack:
        node = stack.pop()
        if isinstance(node, ast.BinOp) and isinstance(node.op, operator):
            stack += [node.right, node.left]
        else:
            found.append(node)
    return found


def _source(node: ast.expr, text: str) -> str:
    return (ast.get_source_segment(text, node) or text)[:80]


def _product(nodes: list[ast.expr], text: str) -> tuple[Term, ...]:
    terms = tuple(_term(node, text, leading=i == 0) for i, node in enumerate(nodes))
    for term in terms if len(terms) > 1 else ():
        if term.name in (*INTRINSIC, "noise", "ou"):
            raise UsageError(f"'{term.name}' cannot be a factor of a product. Add it with '+'.")
    return terms


def _term(node: ast.expr, text: str, leading: bool) -> Term:
    head = node.func if isinstance(node, ast.Call) else node
    if not isinstance(head, ast.Name):
        raise UsageError(
            f"'{_source(node, text)}' is not a model term. "
            f"A model is a sum of products of terms, as in '{EXAMPLE}'."
        )
    family = FAMILIES.get(head.id.lower())
    if family is None:
        raise UsageError(
            f"There is no model term '{head.id}'.{suggestion(head.id, FAMILIES)} "
            "'krigcli fit --list-models' lists the terms."
        )
    values = _arguments(node, family, text) if isinstance(node, ast.Call) else {}
    if not leading and family.amplitude in values:
        raise UsageError(
            f"In a product only the first factor has an amplitude. "
            f"Remove '{family.amplitude}' from the factor '{family.name}'."
        )
    for name, value in values.items():
        _check(family, name, value)
    return Term(family.name, _completed(family, values, leading))


def _arguments(call: ast.Call, family: Family, text: str) -> dict[str, Any]:
    # matern(1.5) could mean the sill or the smoothness.
    if len(call.args) > len(family.parameters) or (call.args and family.ranged and family.shapes):
        named = ", ".join(f"{name}=..." for name in family.parameters)
        raise UsageError(
            f"Name the parameters in '{_source(call, text)}': {family.name}({named}). "
            "Numbers take a decimal point, not a comma."
        )
    values: dict[str, Any] = {}
    keywords = [(keyword.arg or "**", keyword.value) for keyword in call.keywords]
    for given, node in [*zip(family.parameters, call.args, strict=False), *keywords]:
        name = "c" if given == "psill" and family.amplitude == "c" else given
        if name not in family.accepted:
            raise UsageError(
                f"'{family.name}' has no parameter '{name}'.{suggestion(name, family.accepted)} "
                f"It takes {', '.join(family.accepted)}."
            )
        if name in values:
            raise UsageError(f"'{name}' is given twice in '{family.name}'. Give it once.")
        if name not in ("axes", "weights"):
            values[name] = _number(node, name, text)
        elif isinstance(node, ast.List | ast.Tuple) and node.elts:
            values[name] = tuple(_number(item, name, text) for item in node.elts)
        else:
            raise UsageError(f"'{name}' must be a list of numbers, as in {name}=[1, 2].")
    return values


def _number(node: ast.expr, name: str, text: str) -> float:
    signed = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd)
    literal = node.operand if signed and isinstance(node, ast.UnaryOp) else node
    value = literal.value if isinstance(literal, ast.Constant) else None
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e150:
        negative = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub)
        return -float(value) if negative else float(value)
    raise UsageError(f"'{name}' must be a plain finite number, not '{_source(node, text)}'.")


def _check(family: Family, name: str, value: Any) -> None:
    if name == "axes":
        rule = "distinct coordinate numbers from 1 to 4"
        valid = len(set(value)) == len(value) and set(value) <= {1, 2, 3, 4}
    elif name == "weights":
        rule = "2 to 9 numbers, none negative, with the first and last above 0"
        valid = 2 <= len(value) <= 9 and min(value) >= 0 and value[0] > 0 and value[-1] > 0
    elif name in family.shapes:
        rule, valid = family.shapes[name].rule, family.shapes[name].allows(value)
    elif name == "ratio":
        rule, valid = "above 0 and at most 1 (shortest range over longest)", 1e-100 < value <= 1
    elif name in LENGTHS + RATIOS:
        rule, valid = "above 0", value > 1e-100
    elif name in ANGLES:
        rule, valid = "a number of degrees", math.isfinite(value)
    else:
        rule, valid = "0 or more", value >= 0
    if not valid:
        shown = list(value) if isinstance(value, tuple) else f"{value:g}"
        raise UsageError(f"In '{family.name}', {name} is {shown}; it must be {rule}.")


def _completed(family: Family, values: dict[str, Any], leading: bool) -> dict[str, Any]:
    """The given values, with defaults, and None for each parameter that is left to fit."""
    lengths = [name for name in LENGTHS if name in values]
    if len(lengths) > 1:
        raise UsageError(f"'{family.name}' has both {' and '.join(lengths)}. Give only one.")
    missing: dict[str, Any] = {family.amplitude: None} if leading else {}
    if family.ranged and not lengths:
        missing["range"] = None
    for name, shape in family.shapes.items():
        if shape.required and name not in values:
            raise UsageError(f"'{family.name}' needs '{name}', which cannot be fitted. Give it.")
        if shape.search or shape.default:
            missing[name] = shape.default
    # Half of an anisotropy is a request for the other half.
    if "azimuth" in values or "ratio" in values:
        missing |= {"azimuth": None, "ratio": None}
    return missing | values
