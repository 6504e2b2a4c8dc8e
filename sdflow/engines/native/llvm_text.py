"""Writing LLVM's language as text: a module of functions, and the values that they compute.

No instruction carries a fast-math flag, so LLVM may neither reorder nor fuse arithmetic.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import reduce
from itertools import count
from typing import Any, Final

from sdflow.engines.native.cpu import Cpu

DOUBLE: Final = "double"
INTEGER: Final = "i64"
TRUTH: Final = "i1"
POINTER: Final = "ptr"

_DOUBLE_BYTES = struct.Struct(">d").pack


Parameter = tuple[str, int, bool]
"""A kind of value, its lanes, and whether it has copies."""

COPY: Final = "#"
"""Stands for a copy's number. A line that holds it is written once for each of a function's copies.

So several vectors go through the same instructions side by side, and hide each other's waits.
Copies share their branches, so a condition that has copies must pass through `all` or `any`.
"""

_LONGEST_BLOCK = 4000  # LLVM's time grows faster than a block's length


class Module:
    """The functions of one kernel. Its routines may lie in another module, the `library`."""

    def __init__(self, cpu: Cpu, library: Module | None = None) -> None:
        self.cpu, self.library = cpu, library
        self.functions: dict[str, Function] = {}
        self.declarations: dict[str, str] = {}

    def text(self) -> str:
        bodies = [function.text() for function in self.functions.values()]
        return "\n".join([*self.declarations.values(), *bodies])


class Function:
    """A function being written. An instruction that is already at hand is not written again."""

    def __init__(
        self, module: Module, name: str, parameters: Sequence[Parameter], copies: int = 1
    ) -> None:
        self.module, self.name, self.copies = module, name, copies
        self._names = count()
        self.parameters = [self.named(*each) for each in parameters]
        self.result = ("void", 1)
        self.exported = False
        self.gives_copies = False
        self.attributes = ["nounwind"]
        self.lines = ["entry:"]
        self.block = "entry"
        self._block_start = 0
        self._at_hand: dict[str, Value] = {}
        module.functions[name] = self

    def text(self) -> str:
        self._at_hand.clear()  # its values refer back to it, and would wait for the collector
        linkage = "" if self.exported else "internal "
        head = f"{self._result_type()} @{self.name}({self._listed(self.parameters)})"
        plain = ["noinline optnone"] if len(self.lines) > 3 * _LONGEST_BLOCK else []
        attributes = " ".join(self.attributes + plain)
        return "\n".join([f"define {linkage}{head} {attributes} {{", *self.lines, "}"])

    def append(self, line: str) -> None:
        self.lines.append("\n".join(self.each(line)) if COPY in line else line)

    def each(self, text: str) -> list[str]:
        """The text for each copy."""
        if COPY not in text:
            return [text]
        return [text.replace(COPY, str(copy)) for copy in range(self.copies)]

    def copied(self, first: Value, steps: Sequence[int]) -> Value:
        """An integer with a copy for each of these steps on from `first`."""
        whole = self.named(INTEGER, 1, copied=True)
        for name, step in zip(self.each(whole.text), steps, strict=True):
            self.append(f"{name} = add {first}, {step}")
        return whole

    def named(self, kind: str, lanes: int, copied: bool) -> Value:
        """A value with a new name, which the caller is to define."""
        return Value(self, kind, lanes, f"%v{next(self._names)}" + (f".{COPY}" if copied else ""))

    def fresh(self, kind: str, lanes: int, instruction: str) -> Value:
        """The result of an instruction that reads memory, and so may differ each time."""
        if len(self.lines) > self._block_start + _LONGEST_BLOCK:
            self.enter(self.label(), falling=True)
        if COPY in instruction:
            value = self.named(kind, lanes, copied=True)
            self.append(f"{value.text} = {instruction}")
            return value
        name = f"%v{next(self._names)}"
        self.lines.append(f"{name} = {instruction}")
        return Value(self, kind, lanes, name)

    def pure(self, kind: str, lanes: int, instruction: str) -> Value:
        """The result of an instruction that depends on its operands alone."""
        value = self._at_hand.get(instruction)
        if value is None:
            value = self._at_hand[instruction] = self.fresh(kind, lanes, instruction)
        return value

    def integer(self, number: int) -> Value:
        return literal(self, number, INTEGER)

    def lane_numbers(self, lanes: int) -> Value:
        return vector_of([self.integer(lane) for lane in range(lanes)])

    def builtin(self, name: str, kind: str, lanes: int, *operands: Value) -> Value:
        """A call of a pure function that LLVM knows."""
        return self.pure(kind, lanes, self._declared(name, type_of(kind, lanes), operands))

    def prefetch(self, pointer: Value) -> None:
        """Say that an address will soon be written. It need not be a valid one."""
        hints = (literal(self, hint, "i32") for hint in (1, 3, 1))  # to write, at hand, data
        self.append(self._declared("llvm.prefetch.p0", "void", [pointer, *hints]))

    def gather(self, pointers: Value) -> Value:
        lanes, vector = pointers.lanes, type_of(DOUBLE, pointers.lanes)
        everywhere = literal(self, 1, TRUTH).spread(lanes)
        operands = (pointers, literal(self, 8, "i32"), everywhere, literal(self, 0).spread(lanes))
        name = f"llvm.masked.gather.v{lanes}f64.v{lanes}p0"
        return self.fresh(DOUBLE, lanes, self._declared(name, vector, operands))

    def call(self, callee: Function, *operands: Value, pure: bool = False) -> Value:
        """A call. The result of a function that has none must not be used."""
        if callee.module is not self.module:
            callee.exported = True
            self._declared(callee.name, type_of(*callee.result), operands)
        if callee.gives_copies:
            kind = callee._result_type()
            every = self.pure(kind, 1, f"call {kind} @{callee.name}({self._listed(operands)})")
            return self.pure(*callee.result, f"extractvalue {every}, {COPY}")
        text = f"call {type_of(*callee.result)} @{callee.name}({', '.join(map(str, operands))})"
        if callee.result[0] == "void":
            self.append(text)
            return Value(self, "void", 1, "")
        return (self.pure if pure else self.fresh)(*callee.result, text)

    def give(self, value: Value | None = None) -> None:
        """Return. Whatever is written next in the same branch is never reached."""
        if value is not None:
            self.result, self.gives_copies = (value.kind, value.lanes), value.has_copies
            if value.has_copies:
                parts, value = self.each(str(value)), Value(self, self._result_type(), 1, "poison")
                for copy, part in enumerate(parts):
                    value = self.pure(value.kind, 1, f"insertvalue {value}, {part}, {copy}")
        self.append("ret void" if value is None else f"ret {value}")
        self.block = ""

    def label(self) -> str:
        return f"b{next(self._names)}"

    def enter(self, label: str, falling: bool = False) -> None:
        """Start a block; if `falling`, the block before leads into it."""
        if falling and self.block:
            self.append(f"br label %{label}")
        self.block, self._block_start = label, len(self.lines)
        self.append(f"{label}:")

    def aside(self) -> AbstractContextManager[None]:
        """For a branch or a loop: what is computed within is not at hand afterwards."""
        return Forgetting(self._at_hand)

    def _result_type(self) -> str:
        one = type_of(*self.result)
        return f"[{self.copies} x {one}]" if self.gives_copies else one

    def _listed(self, values: Sequence[Value]) -> str:
        return ", ".join(text for value in values for text in self.each(str(value)))

    def _declared(self, name: str, result: str, operands: Sequence[Value]) -> str:
        if name not in self.module.declarations:
            types = ", ".join(operand.type for operand in operands)
            self.module.declarations[name] = f"declare {result} @{name}({types})"
        return f"call {result} @{name}({', '.join(map(str, operands))})"


class Forgetting(AbstractContextManager[None]):
    """Removes afterwards what is added within: it was computed where later code cannot see it."""

    def __init__(self, known: dict[Any, Any]) -> None:
        self._known, self._size = known, len(known)

    def __exit__(self, *_: object) -> None:
        for _added in range(len(self._known) - self._size):
            self._known.popitem()


def type_of(kind: str, lanes: int) -> str:
    return kind if lanes == 1 else f"<{lanes} x {kind}>"


def literal(code: Function, number: float, kind: str = DOUBLE) -> Value:
    text = f"0x{_DOUBLE_BYTES(number).hex()}" if kind == DOUBLE else str(int(number))
    return Value(code, kind, 1, text)


def vector_of(values: Sequence[Value]) -> Value:
    """A vector with these in its lanes."""
    code, kind, lanes = values[0].code, values[0].kind, len(values)
    if all(value.is_literal for value in values):
        return Value(code, kind, lanes, f"<{', '.join(map(str, values))}>")
    vector = Value(code, kind, lanes, "poison")
    for lane, value in enumerate(values):
        vector = code.pure(kind, lanes, f"insertelement {vector}, {value}, i64 {lane}")
    return vector


class Value:
    """One number for all lanes, or a vector with one for each. Its operators add instructions."""

    __slots__ = ("code", "kind", "lanes", "text", "type")

    def __init__(self, code: Function, kind: str, lanes: int, text: str) -> None:
        self.code, self.kind, self.lanes, self.text = code, kind, lanes, text
        self.type = kind if lanes == 1 else type_of(kind, lanes)

    def __str__(self) -> str:
        return f"{self.type} {self.text}"

    @property
    def is_literal(self) -> bool:
        return self.text[0] != "%"

    @property
    def has_copies(self) -> bool:
        return self.text[-1] == COPY

    def __add__(self, other: Number) -> Value:
        return self._combine("fadd", "add", other)

    def __radd__(self, other: float) -> Value:
        return self + other

    def __sub__(self, other: Number) -> Value:
        return self._combine("fsub", "sub", other)

    def __rsub__(self, other: float) -> Value:
        return self.like(other) - self

    def __mul__(self, other: Number) -> Value:
        return self._combine("fmul", "mul", other)

    def __rmul__(self, other: float) -> Value:
        return self * other

    def __truediv__(self, other: Number) -> Value:
        return self._combine("fdiv", "sdiv", other)

    def __rtruediv__(self, other: float) -> Value:
        return self.like(other) / self

    def __neg__(self) -> Value:
        return self.code.pure(DOUBLE, self.lanes, f"fneg {self}")

    def __abs__(self) -> Value:
        return self.intrinsic("fabs")

    def __and__(self, other: Number) -> Value:
        return self._combine("", "and", other)

    def __or__(self, other: Number) -> Value:
        return self._combine("", "or", other)

    def __xor__(self, other: Number) -> Value:
        return self._combine("", "xor", other)

    def __invert__(self) -> Value:
        return self ^ -1

    def __lshift__(self, other: Number) -> Value:
        return self._combine("", "shl", other)

    def __rshift__(self, other: Number) -> Value:
        return self._combine("", "lshr", other)

    def __lt__(self, other: Number) -> Value:
        return self._combine("fcmp olt", "icmp slt", other, TRUTH)

    def __le__(self, other: Number) -> Value:
        return self._combine("fcmp ole", "icmp sle", other, TRUTH)

    def __gt__(self, other: Number) -> Value:
        return self.like(other) < self

    def __ge__(self, other: Number) -> Value:
        return self.like(other) <= self

    def equals(self, other: Number) -> Value:
        return self._combine("fcmp oeq", "icmp eq", other, TRUTH)

    def differs(self, other: Number) -> Value:
        return self._combine("fcmp une", "icmp ne", other, TRUTH)

    def is_nan(self) -> Value:
        return self._combine("fcmp uno", "", self, TRUTH)

    def choose(self, then: Number, otherwise: Number) -> Value:
        """`then` where this truth holds, else `otherwise`. Two plain numbers count as doubles."""
        if not isinstance(then, Value):
            kind = otherwise.kind if isinstance(otherwise, Value) else DOUBLE
            then = literal(self.code, then, kind)
        otherwise = then.like(otherwise)
        lanes = max(self.lanes, then.lanes, otherwise.lanes)
        operands = f"{self.spread(lanes)}, {then.spread(lanes)}, {otherwise.spread(lanes)}"
        return self.code.pure(then.kind, lanes, f"select {operands}")

    def at_least(self, low: Number) -> Value:
        """The greater of the two; NaN stays."""
        return (self < low).choose(low, self)

    def at_most(self, high: Number) -> Value:
        """The lesser of the two; NaN stays."""
        return (self > high).choose(high, self)

    def position(self, last: Number) -> Value:
        """A double as an integer in 0..last, NaN as 0. `last` is below 2**31."""
        within = (self > 0).choose(self, 0).at_most(last)
        return within.cast("fptosi", "i32").cast("zext", INTEGER)  # few processors have 64 bits

    def number(self) -> Value:
        """An integer or a truth as a double."""
        if self.kind == TRUTH:
            return self.choose(1, 0)
        return self.cast("sitofp", DOUBLE) if self.kind == INTEGER else self

    def truth(self) -> Value:
        return self if self.kind == TRUTH else self.differs(0)

    def frozen(self) -> Value:
        """The same value, about which LLVM may assume nothing."""
        return self.code.pure(self.kind, self.lanes, f"freeze {self}")

    def bits(self) -> Value:
        return self.cast("bitcast", INTEGER)

    def from_bits(self) -> Value:
        return self.cast("bitcast", DOUBLE)

    def cast(self, how: str, kind: str) -> Value:
        return self.code.pure(kind, self.lanes, f"{how} {self} to {type_of(kind, self.lanes)}")

    def intrinsic(self, name: str, *others: Value) -> Value:
        """One of LLVM's own functions on doubles."""
        lanes = max(each.lanes for each in (self, *others))
        operands = [each.spread(lanes) for each in (self, *others)]
        suffix = "f64" if lanes == 1 else f"v{lanes}f64"
        return self.code.builtin(f"llvm.{name}.{suffix}", DOUBLE, lanes, *operands)

    def like(self, other: Number) -> Value:
        return other if isinstance(other, Value) else literal(self.code, other, self.kind)

    def spread(self, lanes: int) -> Value:
        """The value in each of `lanes` lanes."""
        if self.lanes == lanes:
            return self
        if self.is_literal:
            return Value(self.code, self.kind, lanes, f"splat ({self})")
        vector = type_of(self.kind, lanes)
        one = self.code.pure(self.kind, lanes, f"insertelement {vector} poison, {self}, i64 0")
        everywhere = f"shufflevector {one}, {vector} poison, <{lanes} x i32> zeroinitializer"
        return self.code.pure(self.kind, lanes, everywhere)

    def lane(self, place: int) -> Value:
        if self.lanes == 1:
            return self
        return self.code.pure(self.kind, 1, f"extractelement {self}, i64 {place}")

    def shuffle(self, other: Value, places: range) -> Value:
        """The lanes at `places` of this vector and another, set end to end."""
        listed = ", ".join(f"i32 {place}" for place in places)
        text = f"shufflevector {self}, {other}, <{len(places)} x i32> <{listed}>"
        return self.code.pure(self.kind, len(places), text)

    def all(self) -> Value:
        """Whether a truth holds in every lane."""
        if self.has_copies:
            parts = [Value(self.code, TRUTH, self.lanes, t) for t in self.code.each(self.text)]
            return reduce(Value.__and__, parts).all()
        if self.lanes == 1:
            return self
        return self.code.builtin(f"llvm.vector.reduce.and.v{self.lanes}i1", TRUTH, 1, self)

    def any(self) -> Value:
        return ~(~self).all() if self.lanes > 1 or self.has_copies else self

    def greatest(self) -> Value:
        """The greatest integer among the lanes."""
        if self.lanes == 1:
            return self
        return self.code.builtin(f"llvm.vector.reduce.smax.v{self.lanes}i64", INTEGER, 1, self)

    def at(self, offset: Value | int, lanes: int = 1) -> Value:
        """A pointer moved on by `offset` times `lanes` doubles."""
        text = f"getelementptr {type_of(DOUBLE, lanes)}, {self.type} {self.text}"
        if isinstance(offset, Value):
            return self.code.pure(POINTER, offset.lanes, f"{text}, {offset.type} {offset.text}")
        return self.code.pure(POINTER, 1, f"{text}, {INTEGER} {int(offset)}")

    def load(self, kind: str = DOUBLE, lanes: int = 1) -> Value:
        """What a pointer points at; for a vector of pointers, what each does."""
        if self.lanes == 1:
            return self.code.fresh(kind, lanes, f"load {type_of(kind, lanes)}, {self}, align 8")
        return self.code.gather(self)

    def constant(self, kind: str = DOUBLE, lanes: int = 1) -> Value:
        """A `load` of what never changes."""
        if self.lanes > 1:
            return self.load()
        text = f"load {type_of(kind, lanes)}, {self}, align 8, !invariant.load !{{}}"
        return self.code.pure(kind, lanes, text)

    def store(self, value: Value) -> None:
        self.code.append(f"store {value}, {self}, align 8")

    def _combine(self, on_doubles: str, on_integers: str, other: Number, kind: str = "") -> Value:
        a, b = self, self.like(other)
        if a.lanes != b.lanes:
            lanes = max(a.lanes, b.lanes)
            a, b = a.spread(lanes), b.spread(lanes)
        name = on_doubles if a.kind == DOUBLE else on_integers
        return self.code.pure(kind or a.kind, a.lanes, f"{name} {a.type} {a.text}, {b.text}")


Number = Value | float
