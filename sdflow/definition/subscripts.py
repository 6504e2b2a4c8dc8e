"""Which elements a subscript or an equation covers, and how one dimension stands for another."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Protocol

from sdflow.definition.dimensions import Dimension
from sdflow.definition.expressions import Along, Element, Expr, Number, Numbers, Tables
from sdflow.definition.names import canonical
from sdflow.definition.variables import Equation, Variable
from sdflow.errors import ModelError

Block = tuple[Along | Element, ...]
"""Some elements of a variable, with a subscript for each of its dimensions."""

Cell = tuple[str, ...]
"""One element of a variable, with an element's name for each of its dimensions."""

Turns = Mapping[Along, str]
"""The element, by its canonical name, at which each open loop stands."""


class HasDimensions(Protocol):
    def dimension(self, name: str) -> Dimension: ...


def elements_of(model: HasDimensions, subscript: Along | Element) -> tuple[str, ...]:
    if isinstance(subscript, Element):
        return (subscript.name,)
    return model.dimension(subscript.dimension).elements


def members(model: HasDimensions, subscript: Along | Element) -> set[str]:
    """A subscript's elements, by their canonical names."""
    return set(map(canonical, elements_of(model, subscript)))


def cells(model: HasDimensions, block: Block) -> Iterator[Cell]:
    """A block's elements, the last subscript fastest."""
    return product(*(elements_of(model, subscript) for subscript in block))


def key_of(cell: Iterable[str]) -> Cell:
    return tuple(map(canonical, cell))


def overlap(model: HasDimensions, one: Block, other: Block) -> bool:
    pairs = zip(one, other, strict=False)
    return not any(
        members(model, a).isdisjoint(map(canonical, elements_of(model, b))) for a, b in pairs
    )


def covered(model: HasDimensions, equation: Equation) -> Iterator[tuple[int, Cell]]:
    """The elements that an equation defines, each with its place in a list of numbers or tables.

    An excepted element is left out, but keeps its place in the list.
    """
    excepted = [[members(model, subscript) for subscript in block] for block in equation.excepted]
    for place, cell in enumerate(cells(model, equation.subscripts)):
        if not any(all(map(set.__contains__, block, key_of(cell))) for block in excepted):
            yield place, cell


def equation_at(
    model: HasDimensions, variable: Variable, cell: Cell
) -> tuple[Equation, Expr | None] | None:
    """The equation for one element, and its right-hand side or its own entry in a list."""
    block = tuple(map(Element, cell))
    for equation in variable.equations:
        if overlap(model, block, equation.subscripts) and not any(
            overlap(model, block, excepted) for excepted in equation.excepted
        ):
            place = 0
            for element, subscript in zip(cell, equation.subscripts, strict=False):
                if isinstance(subscript, Along):
                    dimension = model.dimension(subscript.dimension)
                    place = place * len(dimension.elements) + dimension.place(element)
            return equation, entry(equation.value, place)
    return None


def entry(value: Expr, place: int) -> Expr | None:
    """One of a list of numbers or tables, if it is so long; any other value as it is."""
    if isinstance(value, Numbers):
        return Number(value.values[place]) if place < len(value.values) else None
    if isinstance(value, Tables):
        return value.tables[place] if place < len(value.tables) else None
    return value


def spelled(model: HasDimensions, along: Along) -> Along:
    """A loop, with its dimension's name as that is declared."""
    return Along(model.dimension(along.dimension).name, along.loop)


def turns_of(model: HasDimensions, block: Block) -> Iterator[dict[Along, str]]:
    """Every iteration of a block's loops, the last one fastest."""
    loops = list(dict.fromkeys(spelled(model, s) for s in block if isinstance(s, Along)))
    for elements in product(*(model.dimension(along.dimension).places for along in loops)):
        yield dict(zip(loops, elements, strict=True))


def followed(
    model: HasDimensions, subscript: Along, loops: Iterable[Along], within: Dimension
) -> tuple[Along, list[str]]:
    """The open loop that a subscript follows, and the element of `within` at each iteration."""
    subscript, named = spelled(model, subscript), model.dimension(subscript.dimension)
    loop, elements = _stand_in(model, subscript, list(loops), named)
    if not any(element in within.places for element in elements):
        onward = next(filter(None, _pairings(named, within)[:2]), {})
        elements = [onward.get(element, element) for element in elements]
    return loop, elements


def _stand_in(
    model: HasDimensions, subscript: Along, loops: Sequence[Along], named: Dimension
) -> tuple[Along, list[str]]:
    if subscript in loops:
        return subscript, list(named.places)
    candidates = [
        (rank, other, [pairing[element] for element in dimension.places])
        for other in loops
        if other.loop == subscript.loop
        for dimension in [model.dimension(other.dimension)]
        for rank, pairing in enumerate(_pairings(dimension, named))
        if pairing is not None and dimension.places.keys() <= pairing.keys()
    ]
    if not candidates:
        raise ModelError(
            f"the subscript '{named.name}' is not among this equation's own; "
            "add it there, map it to one of them, or sum over it"
        )
    return min(candidates, key=lambda candidate: candidate[0])[1:]


def _pairings(source: Dimension, target: Dimension) -> list[dict[str, str] | None]:
    """The ways in which the elements of `source` may pick those of `target`, best first."""
    mapped_back = {
        canonical(way.target): {
            canonical(image): element
            for element, images in zip(target.places, way.images, strict=False)
            for image in images
        }
        for way in target.maps
    }
    mapped_on = {
        canonical(way.target): {
            element: canonical(images[0])
            for element, images in zip(source.places, way.images, strict=False)
            if len(images) == 1
        }
        for way in source.maps
    }
    same = {element: element for element in target.places}
    return [
        mapped_back.get(canonical(source.name)),
        mapped_on.get(canonical(target.name)),
        same if len(same) == len(source.places) else None,
        *mapped_back.values(),  # `source` may be a subrange of what was mapped to
        same,
    ]
