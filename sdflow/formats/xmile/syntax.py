"""The grammar of XMILE equations: text to a tree whose names are not yet resolved."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from sdflow import limits
from sdflow.definition import Number
from sdflow.interpreter import deep_recursion

Dialect = Literal["standard", "stella", "vensim", "export"]
"""`vensim` is a converter's XMILE of a Vensim model; `export` is Vensim's own, in its own words."""

Parts = tuple[str, ...]
"""A name, cut at its dots. An empty first part stands for the outermost model."""


class UnreadableError(Exception):
    """An equation breaks the grammar, `lines` below its first line and `offset` characters in."""

    def __init__(self, message: str, lines: int = 0, offset: int = 0) -> None:
        super().__init__(message)
        self.lines, self.offset = lines, offset


@dataclass(slots=True)
class Name:
    parts: Parts
    indices: list[Index] = field(default_factory=list)
    depth: int = 0

    def __str__(self) -> str:
        return ".".join(self.parts).lstrip(".")


@dataclass(slots=True)
class Operation:
    """An operator of the catalogue; or "transpose", "inner", or "list" for `1, 2, 3`."""

    operator: str
    operands: list[Term]
    depth: int = 0


@dataclass(slots=True)
class Use:
    """A built-in, a macro or a graphical function, applied to arguments."""

    function: Name
    arguments: list[Term]
    depth: int = 0


@dataclass(slots=True)
class Wildcard:
    """`*`, or `*:subrange`."""

    subrange: str = ""


@dataclass(slots=True)
class IndexRange:
    """`first:last`."""

    first: Term
    last: Term


@dataclass(slots=True)
class OwnDimension:
    """`@2`: a dimension of the variable being defined, counted from 1."""

    place: float


Term = Number | Name | Operation | Use
Index = Term | Wildcard | IndexRange | OwnDimension

_QUOTED = r'"(?:[^"\\]|\\.)*"'
_PLAIN = r"""(?:[^\s\\+\-*/^()\[\],<>=:;{}"'.@]|\\[^\s"])+"""
_PART = f"(?:{_QUOTED}|{_PLAIN})"
_TOKENS = re.compile(
    rf"""(?sx)
    (?P<gap> \s+ | \{{[^}}]*\}} )
    | (?P<number> (?:[0-9]+\.?[0-9]*|\.[0-9]+) (?:[eE][-+]?[0-9]+)? )
    | (?P<name> \.?{_PART} (?:\.{_PART})* )
    | (?P<sign> <> | <= | >= | // | \*\.\* | . )
    """
)
_ARITHMETIC = re.compile(r'[-+*/^()\[\],<>=;{}"]')
_SUBSCRIPT = re.compile(rf"(?:{_QUOTED}|[^,])+")
_PARTS = re.compile(rf"(?s)(?:^|\.)({_QUOTED}(?=\.|$)|(?:[^.\\]|\\.?)*)")

KEYWORDS = frozenset({"if", "then", "else", "and", "or", "not", "mod"})
_SUM, _PRODUCT, _UNARY = 5, 6, 7
OPERATORS = {
    "or": ("or", 1),
    "and": ("and", 2),
    "=": ("eq", 3),
    "<>": ("ne", 3),
    "<": ("lt", 4),
    "<=": ("le", 4),
    ">": ("gt", 4),
    ">=": ("ge", 4),
    "+": ("add", _SUM),
    "-": ("sub", _SUM),
    "*": ("mul", _PRODUCT),
    "/": ("div", _PRODUCT),
    "//": ("safe_div", _PRODUCT),
    "*.*": ("inner", _PRODUCT),
    "mod": ("mod", _PRODUCT),
    "^": ("pow", _UNARY + 1),
}
"""Each sign's function, and how tightly it binds."""

# Both vendors keep the sign of the dividend, and Stella binds MOD no tighter than a sum.
_DIALECTS = {
    "standard": OPERATORS,
    "stella": OPERATORS | {"mod": ("modulo", _SUM)},
    "vensim": OPERATORS | {"mod": ("modulo", _PRODUCT)},
    "export": OPERATORS | {"mod": ("modulo", _PRODUCT)},
}
LEFT_OUT = Number(math.nan)
"""An argument that is left empty, as in NORMAL(5, 1, , 0, 10)."""
_CHAINS = frozenset({"add", "mul", "and", "or"})


@deep_recursion
def parse(text: str, dialect: Dialect = "standard") -> Term | None:
    """An equation's tree, or None if it holds nothing but comments."""
    if dialect == "stella" and text.rfind("{") > text.rfind("}") and '"' not in text.split("{")[-1]:
        text += "}"  # Stella lets a comment run to the end
    return _Parser(text, dialect).equation()


def is_odd(name: str) -> bool:
    """Whether a name needs quotes, as C:N_ratio does, though nothing in it is arithmetic."""
    return not _ARITHMETIC.search(name) and len(tokens(name)) > 1


def with_quotes(text: str, names: Iterable[str]) -> str:
    """An equation with quotes around these names."""
    longest_first = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    return re.sub(
        rf"(?i){_QUOTED}|(?<![\w'])({longest_first})(?![\w'])",
        lambda found: f'"{found[1]}"' if found[1] else found[0],
        text,
    )


def names_in(term: Term) -> Iterator[Name]:
    """The names that a term holds, those of functions included."""
    pending: list[Index] = [term]
    while pending:
        match current := pending.pop():
            case Name():
                yield current
                pending += current.indices
            case Operation():
                pending += current.operands
            case Use():
                pending += (current.function, *current.arguments)
            case IndexRange():
                pending += (current.first, current.last)


def spelling(name: str) -> str:
    """A name as its modeller sees it: no quotes, escapes or line breaks."""
    name = name.strip()
    if name.startswith('"') and re.fullmatch(_QUOTED, name):
        name = name[1:-1]
    if "\\" in name:
        name = re.sub(r'\\([nr"\\.])', lambda found: " " if found[1] in "nr" else found[1], name)
    return " ".join(name.split())


def split(subscripts: str) -> list[str]:
    """Subscripts that are listed with commas between them."""
    return _SUBSCRIPT.findall(subscripts)


def parts_of(name: str) -> Parts:
    if "." not in name:
        return (spelling(name),)
    parts = tuple(spelling(part) for part in _PARTS.findall(name.strip().removeprefix(".")))
    return ("", *parts) if name.lstrip().startswith(".") else parts


class _Token(NamedTuple):
    kind: str  # "number", "name", "end", or the sign or keyword itself
    text: str
    offset: int


class _Parser:
    def __init__(self, text: str, dialect: Dialect) -> None:
        self._text = text
        self._operators = _DIALECTS[dialect]
        self._negated = OPERATORS["and"][1] if dialect == "export" else _UNARY
        self._nesting = 0
        self._ahead = [_Token("end", "", len(text.rstrip())), *reversed(tokens(text))]

    def equation(self) -> Term | None:
        if self._take("end"):
            return None
        terms = [self._expression()]
        while (self._take(",") or self._take(";")) and self._ahead[-1].kind != "end":
            terms.append(self._expression())
        self._expect("end", "an operator")
        return terms[0] if len(terms) == 1 else Operation("list", terms)

    def _expression(self, above: int = 0) -> Term:
        self._nesting += 1
        self._check_depth(self._nesting)
        left = self._operand()
        while (entry := self._operators.get(self._ahead[-1].kind)) and entry[1] > above:
            self._ahead.pop()
            operator, binding = entry
            right = self._expression(_UNARY if operator == "pow" else binding)
            if operator == "sub":
                operator, right = "add", self._operation("neg", right)
            if operator in _CHAINS and isinstance(left, Operation) and left.operator == operator:
                left.operands.append(right)
                left.depth = max(left.depth, self._depth([right]))
            else:
                left = self._operation(operator, left, right)
        self._nesting -= 1
        return left

    def _operand(self) -> Term:
        if self._take("-"):
            return self._operation("neg", self._expression(_UNARY))
        if self._take("+"):
            return self._expression(_UNARY)
        if self._take("not"):
            return self._operation("not", self._expression(self._negated))
        if self._take("if"):
            return self._choice()
        if self._take("mod"):
            return self._remainder()
        term = self._primary()
        while self._take("'"):
            term = self._operation("transpose", term)
        return term

    def _choice(self) -> Term:
        condition = self._expression()
        self._expect("then", "THEN")
        then = self._expression()
        self._expect("else", "ELSE")
        return self._operation("if", condition, then, self._expression())

    def _remainder(self) -> Term:
        """MOD(a, b), as it was written before it became an operator."""
        self._expect("(", "'('")
        dividend = self._expression()
        self._expect(",", "','")
        divisor = self._expression()
        self._expect(")", "')'")
        return self._operation(self._operators["mod"][0], dividend, divisor)

    def _primary(self) -> Term:
        if self._ahead[-1].kind == "number":
            return Number(float(self._ahead.pop().text))
        if self._take("("):
            inner = self._expression()
            self._expect(")", "')'")
            return inner
        name = Name(parts_of(self._expect("name", "a number or a name").text))
        if self._take("["):
            name.indices.append(self._index())
            while self._take(","):
                name.indices.append(self._index())
            self._expect("]", "']'")
            name.depth = self._depth(name.indices)
        return self._use(name) if self._take("(") else name

    def _use(self, function: Name) -> Use:
        arguments: list[Term] = []
        while not self._take(")"):
            if arguments:
                self._expect(",", "',' or ')'")
            is_empty = bool(arguments) and self._ahead[-1].kind in (",", ")")
            arguments.append(LEFT_OUT if is_empty else self._expression())
        return Use(function, arguments, self._depth([function, *arguments]))

    def _index(self) -> Index:
        if self._take("*"):
            subrange = self._expect("name", "a dimension").text if self._take(":") else ""
            return Wildcard(spelling(subrange))
        if self._take("@"):
            return OwnDimension(float(self._expect("number", "a number").text))
        first = self._expression()
        return IndexRange(first, self._expression()) if self._take(":") else first

    def _operation(self, operator: str, *operands: Term) -> Operation:
        return Operation(operator, list(operands), self._depth(list(operands)))

    def _depth(self, within: list[Index] | list[Term]) -> int:
        depth = 1 + max(map(_depth_of, within))
        self._check_depth(depth)
        return depth

    def _check_depth(self, depth: int) -> None:
        if depth > limits.NESTING:
            limit = f"the limit of {limits.NESTING} levels"
            raise self._unreadable(f"the equation is nested deeper than {limit}; split it up")

    def _take(self, kind: str) -> bool:
        return self._ahead[-1].kind == kind and bool(self._ahead.pop())

    def _expect(self, kind: str, wanted: str) -> _Token:
        found = self._ahead[-1]
        if found.kind == kind:
            return self._ahead.pop()
        if found.kind in ('"', "{"):
            raise self._unreadable(f"a {found.kind} is opened but never closed")
        seen = "the end of the equation" if found.kind == "end" else f"'{found.text[:40]}'"
        raise self._unreadable(f"expected {wanted} but found {seen}")

    def _unreadable(self, message: str) -> UnreadableError:
        offset = self._ahead[-1].offset
        return UnreadableError(message, self._text.count("\n", 0, offset), offset)


def tokens(text: str) -> list[_Token]:
    read = []
    for found in _TOKENS.finditer(text):
        kind, word = found.lastgroup or "", found[0]
        if kind == "sign" or word.lower() in KEYWORDS:
            kind = word.lower()
        if kind != "gap":
            read.append(_Token(kind, word, found.start()))
        if kind in ('"', "{"):
            break  # nothing closes it, and searching again from each later one would be slow
    return read


def _depth_of(index: Index) -> int:
    if isinstance(index, IndexRange):
        return max(_depth_of(index.first), _depth_of(index.last))
    return index.depth if isinstance(index, Name | Operation | Use) else 0
