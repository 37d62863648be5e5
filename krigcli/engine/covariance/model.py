"""A model: an immutable sum of products of terms, some of whose parameters may be left to fit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from krigcli.engine.covariance.families import ANISOTROPY, FAMILIES, INTRINSIC, Family


class Slot(NamedTuple):
    """The place of one parameter in a model."""

    product: int
    factor: int
    name: str


@dataclass(frozen=True)
class Term:
    name: str
    values: Mapping[str, Any]  # a number, a tuple for a list, or None if it is to be fitted

    @property
    def family(self) -> Family:
        return FAMILIES[self.name]

    def axes(self, dimension: int) -> tuple[int, ...]:
        """The axes that the term acts on, counted from 0."""
        return tuple(int(axis) - 1 for axis in self.values.get("axes", range(1, dimension + 1)))

    def updated(self, **values: Any) -> "Term":
        return Term(self.name, {**self.values, **values})

    def text(self, digits: int | None = None) -> str:
        def spell(value: Any) -> str:
            if isinstance(value, tuple):
                return f"[{', '.join(map(spell, value))}]"
            rounded = float(value if digits is None else f"{value:.{digits}g}")
            return repr(rounded).removesuffix(".0")

        given = [name for name in self.family.accepted if self.values.get(name) is not None]
        parts = [("" if name == "c" else f"{name}=") + spell(self.values[name]) for name in given]
        return f"{self.name}({', '.join(parts)})" if parts else self.name


def is_white(product: tuple[Term, ...]) -> bool:
    """Whether the product is a plain nugget or noise, which adds to the diagonal alone."""
    return len(product) == 1 and product[0].family.amplitude == "c" and "axes" not in product[0].values


def amplitude(product: tuple[Term, ...]) -> float:
    value = float(product[0].values[product[0].family.amplitude])
    return value * value if product[0].name == "ou" else value


@dataclass(frozen=True)
class Model:
    products: tuple[tuple[Term, ...], ...]

    def terms(self) -> Iterator[tuple[int, int, Term]]:
        for i, product in enumerate(self.products):
            for j, term in enumerate(product):
                yield i, j, term

    def term(self, slot: Slot) -> Term:
        return self.products[slot.product][slot.factor]

    def __getitem__(self, slot: Slot) -> float:
        return float(self.term(slot).values[slot.name])

    @property
    def free(self) -> list[Slot]:
        return [
            Slot(i, j, name)
            for i, j, term in self.terms()
            for name, value in term.values.items()
            if value is None
        ]

    @property
    def amplitudes(self) -> list[Slot]:
        return [Slot(i, 0, product[0].family.amplitude) for i, product in enumerate(self.products)]

    @property
    def intrinsic(self) -> bool:
        return any(term.name in INTRINSIC for _, _, term in self.terms())

    @property
    def anisotropic(self) -> bool:
        return any(name in ANISOTROPY for _, _, term in self.terms() for name in term.values)

    @property
    def is_zero(self) -> bool:
        return not any(amplitude(product) for product in self.products)

    def white(self, name: str) -> float:
        """The total of the plain `nugget` or `noise` terms."""
        return sum(amplitude(p) for p in self.products if is_white(p) and p[0].name == name)

    def filled(self, values: Mapping[Slot, float | None]) -> "Model":
        products = [list(product) for product in self.products]
        for (i, j, name), value in values.items():
            products[i][j] = products[i][j].updated(**{name: value})
        return Model(tuple(tuple(product) for product in products))

    def label(self, slot: Slot) -> str:
        """A name such as `spherical.range`; repeated families are numbered."""
        name = self.term(slot).name
        places = [(i, j) for i, j, term in self.terms() if term.name == name]
        if len(places) > 1:
            name += f"_{places.index(slot[:2]) + 1}"
        return name if slot.name == "c" else f"{name}.{slot.name}"

    def text(self, digits: int | None = None) -> str:
        return " + ".join(" * ".join(t.text(digits) for t in product) for product in self.products)
