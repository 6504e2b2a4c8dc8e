"""A variable's equations: one for all elements, one for each, a list, or imported values."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

from sdflow.definition import (
    Along,
    Dimension,
    Element,
    Equation,
    Expr,
    Missing,
    Number,
    Numbers,
    Ref,
    Table,
    call,
    loops,
)
from sdflow.errors import Location
from sdflow.formats.xmile.arrays import Cursor
from sdflow.formats.xmile.context import Block, Context, Override
from sdflow.formats.xmile.dimensions import UnusableError, place_in, size_of
from sdflow.formats.xmile.document import Tag, flag, option
from sdflow.formats.xmile.equations import Translator
from sdflow.formats.xmile.modules import Declaration
from sdflow.formats.xmile.syntax import Operation, Term, names_in, spelling, split


@dataclass(frozen=True, slots=True)
class Cell:
    """What is written for some elements: the equation, its graphical function, its first value."""

    term: Term | None
    location: Location
    table: Table | None = None
    initial: Term | None = None
    override: Override | None = None


class Cells:
    """`whole` is the block of every element; its cell holds wherever no other does."""

    def __init__(self, context: Context, declaration: Declaration) -> None:
        self._context, self._declaration = context, declaration
        self.dimensions = context.dimensions_of(declaration)
        self.whole: Block = loops(tuple(dimension.name for dimension in self.dimensions))
        self.common = self._cell(declaration.tag, Cell(None, declaration.location))
        self.blocks = dict(self._listed()) or dict(self._by_element())
        for block, table in context.imported_tables.get(declaration, {}).items():
            self._change(block, table=table)
        for block, override in context.overrides.get(declaration, {}).items():
            self._change(block, override=override)

    def equations(self) -> tuple[Equation, ...]:
        found = [
            Equation(self.value(cell, block), block, location=cell.location)
            for block, cell in self.blocks.items()
        ]
        if sum(map(self._size, self.blocks)) < size_of(self.dimensions):
            rest = self.value(self.common, self.whole)
            found.append(Equation(rest, self.whole, None, tuple(self.blocks), self.common.location))
        return self._as_numbers(found) or tuple(found)

    def tables(self) -> tuple[Equation, ...]:
        """The graphical functions alone, as the equations of a lookup."""
        found = [
            Equation(cell.table, block, location=cell.location)
            for block, cell in self.blocks.items()
            if cell.table
        ]
        if self.common.table and len(found) < size_of(self.dimensions):
            done = tuple(equation.subscripts for equation in found)
            found.append(Equation(self.common.table, self.whole, None, done, self.common.location))
        return tuple(found)

    def is_computed(self, element: Block) -> bool:
        """Whether an element has an equation that is more than a number."""
        term = self.blocks.get(element, self.common).term
        if isinstance(term, Operation) and term.operator == "neg":
            term = term.operands[0]
        return term is not None and not isinstance(term, Number)

    def translator(self, block: Block) -> Translator:
        own = [Cursor(*pair) for pair in zip(self.dimensions, block, strict=True)]
        return Translator(self._context, self._declaration.module, self._declaration, own)

    def value(self, cell: Cell, block: Block) -> Expr:
        if cell.override and cell.override.applies is None:
            return cell.override.value
        if cell.term is None:
            return Missing()
        if isinstance(cell.term, Number) and not (cell.table or cell.initial or cell.override):
            return cell.term
        translator = self.translator(block)
        try:
            value = translator.expression(cell.term)
            if cell.table:
                value = call("lookup", cell.table, value)
            if cell.initial:
                value = call("active_initial", value, translator.expression(cell.initial))
        except UnusableError as error:
            causes = filter(None, map(translator.declared, names_in(cell.term)))
            return Missing(str(error), tuple(Ref(cause.name) for cause in causes))
        if cell.override and cell.override.applies:
            return call("if", cell.override.applies, cell.override.value, value)
        return value

    def _cell(self, tag: Tag, inherited: Cell) -> Cell:
        first = {child.tag: child for child in reversed(tag)}  # far quicker than `find`
        eqn, gf = first.get("eqn"), tag if tag.tag == "gf" else first.get("gf")
        initial = first.get("init_eqn")
        return Cell(
            self._term(eqn) or inherited.term,
            self._declaration.module.document.locate(tag if eqn is None else eqn),
            inherited.table if gf is None else self._context.table(gf),
            inherited.initial if initial is None else self._term(initial) or inherited.initial,
        )

    def _term(self, tag: Tag | None) -> Term | None:
        return self._context.term(tag, self._declaration.module, self._declaration.name)

    def _listed(self) -> Iterator[tuple[Block, Cell]]:
        """Converters write `1, 2, 3`, or one <eqn> after another."""
        tag, term = self._declaration.tag, self.common.term
        terms: Sequence[Term | None] = [term, *map(self._term, tag.findall("eqn")[1:])]
        if isinstance(term, Operation) and term.operator == "list":
            terms = term.operands
        if len(terms) == 1 or not self.dimensions or tag.find("conveyor") is not None:
            return
        if len(terms) != (size := size_of(self.dimensions)):
            raise UnusableError(f"it lists {len(terms)} values for {size} elements")
        for block, each in zip(elements_of(self.whole, self.dimensions), terms, strict=True):
            yield block, replace(self.common, term=each)

    def _by_element(self) -> Iterator[tuple[Block, Cell]]:
        tag = self._declaration.tag
        elements = {
            block_of(split(option(each, "subscript")), self.dimensions, self._context): each
            for each in tag.iterchildren("element")
        }
        # Stella may list only the first element of a dimension whose elements are all alike.
        alike = [
            flag(dim, "marked_a2a") and len({block[place] for block in elements}) == 1
            for place, dim in enumerate(tag.iterfind("dimensions/*") if elements else ())
        ]
        for block, element in elements.items():
            widened = (self.whole[i] if alike[i] else at for i, at in enumerate(block))
            yield tuple(widened) if any(alike) else block, self._cell(element, self.common)

    def _change(
        self, block: Block, table: Table | None = None, override: Override | None = None
    ) -> None:
        def changed(cell: Cell) -> Cell:
            return replace(cell, table=table or cell.table, override=override or cell.override)

        if block == self.whole:
            self.common = changed(self.common)
            self.blocks = {each: changed(cell) for each, cell in self.blocks.items()}
            return
        if block not in self.blocks:
            for wide in [each for each in self.blocks if self._size(each) > 1]:
                cell = self.blocks.pop(wide)
                self.blocks.update(dict.fromkeys(elements_of(wide, self.dimensions), cell))
        self.blocks[block] = changed(self.blocks.get(block, self.common))

    def _size(self, block: Block) -> int:
        return size_of(
            d for d, at in zip(self.dimensions, block, strict=True) if isinstance(at, Along)
        )

    def _as_numbers(self, equations: list[Equation]) -> tuple[Equation, ...]:
        """Many equations of plain numbers as one."""
        if len(equations) == 1:
            return ()
        numbers: dict[Block, float] = {}
        for equation in equations:
            if not isinstance(equation.value, Number):
                return ()
            for element in elements_of(equation.subscripts, self.dimensions):
                numbers.setdefault(element, equation.value.value)
        everywhere = list(elements_of(self.whole, self.dimensions))
        if len(numbers) < len(everywhere):
            return ()
        values = Numbers(tuple(numbers[element] for element in everywhere))
        return (Equation(values, self.whole, location=self._declaration.location),)


def block_of(subscripts: Sequence[str], dimensions: Sequence[Dimension], context: Context) -> Block:
    """The elements that subscripts name: each is an element, its number, or `*` for all."""
    if len(subscripts) != len(dimensions):
        counts = f"{len(dimensions)} dimensions but is given {len(subscripts)} subscripts"
        raise UnusableError(f"it has {counts}")
    block: list[Along | Element] = []
    for i, (text, dimension) in enumerate(zip(map(spelling, subscripts), dimensions, strict=True)):
        place = place_in(dimension, text)
        if place is None and text.isdecimal() and 0 < float(text) <= len(dimension.elements):
            place = int(float(text)) - 1
        if place is not None:
            block.append(Element(dimension.elements[place]))
        elif text == "*" or context.dimensions.get(text) is dimension:
            block.append(loops(tuple(each.name for each in dimensions))[i])
        else:
            raise UnusableError(f"the dimension '{dimension.name}' has no element '{text}'")
    return tuple(block)


def elements_of(block: Block, dimensions: Sequence[Dimension]) -> Iterator[Block]:
    """Each element of a block, the last subscript fastest."""
    choices = (
        [at] if isinstance(at, Element) else [Element(name) for name in dimension.elements]
        for at, dimension in zip(block, dimensions, strict=True)
    )
    return product(*choices)
