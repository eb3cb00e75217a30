"""The innermost loop of `matrix_product.py`: the product of two tiles of 16-bit integers, in LLVM's language.

It rests on one instruction, which multiplies two registers of such integers and adds neighbouring products. That is
twice the work of a floating-point instruction. No BLAS offers it, and numba does not find it from a Python loop.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils

from mpi_tddft.arithmetic.prefetch import write_prefetch, written_in_llvm
from mpi_tddft.parallel.processor import has_instructions

WIDTH, DEPTH = 48, 256
"""A tile has so many lines of so many terms. Two tiles then fill a first cache of 48 kB."""
_WORD, _INDEX = ir.IntType(32), ir.IntType(64)


@dataclass(frozen=True)
class _Instruction:
    name: str
    accumulates: bool
    """Whether it also adds its result to the sums."""
    lanes: int
    """The sums in a register."""
    rows: int
    columns: int
    """Of the block of sums that stays in three quarters of the registers. The factors need the rest."""
    gain: float
    """The speed of χ0's products over that with BLAS, packing included, as measured with 3,000 orbitals."""


_AVX512 = _Instruction("llvm.x86.avx512.vpdpwssd.512", accumulates=True, lanes=16, rows=8, columns=48, gain=1.36)
_AVX2 = _Instruction("llvm.x86.avx2.pmadd.wd", accumulates=False, lanes=8, rows=6, columns=16, gain=1.12)
_PLAIN = _Instruction("", accumulates=False, lanes=4, rows=4, columns=12, gain=1.0)
"""The same sums from plain instructions. Jobs take BLAS in its place, but tests can run on any processor."""


@cache
def _instruction() -> _Instruction:
    settings = vars(config)
    if any(settings[name] for name in ("CPU_NAME", "CPU_FEATURES", "DISABLE_JIT")) or not settings["ENABLE_AVX"]:
        return _PLAIN
    if has_instructions("avx512f"):  # BLAS then has registers that are twice as wide as those of AVX2
        return _AVX512 if has_instructions("avx512vnni") else _PLAIN
    # VAES marks Zen 3, Alder Lake and later. Zen 2 starts half as many integer products in a cycle, and gains nothing.
    return _AVX2 if has_instructions("avx2") and has_instructions("vaes") else _PLAIN


def available() -> bool:
    """Whether this processor gains from integers, and numba is compiling for this processor."""
    return _instruction() is not _PLAIN


def gain() -> float:
    return _instruction().gain


class _Writer:
    """Writes the loop. Its pointers are to the words of the two tiles, their scales, the sums, and coming tiles."""

    def __init__(self, builder: ir.IRBuilder, pointers: list[ir.Value], instruction: _Instruction) -> None:
        self._builder = builder
        self._instruction = instruction
        lanes = instruction.lanes
        self._left, self._right, self._left_scales, self._right_scales, self._sums, *self._coming = pointers
        self._words = ir.VectorType(_WORD, lanes)
        self._floats = ir.VectorType(ir.FloatType(), lanes)
        self._places = list(product(range(instruction.rows), range(0, instruction.columns, lanes)))
        self._registers = {place: cgutils.alloca_once(builder, self._words) for place in self._places}

    def _at(self, pointer: ir.Value, *offsets: ir.Value | int) -> ir.Value:
        for offset in offsets:
            pointer = self._builder.gep(pointer, [_INDEX(offset) if isinstance(offset, int) else offset])
        return pointer

    def _vector(self, kind: ir.VectorType, pointer: ir.Value) -> ir.Value:
        return self._builder.load(self._builder.bitcast(pointer, kind.as_pointer()), align=4)

    def _repeated(self, kind: ir.VectorType, pointer: ir.Value) -> ir.Value:
        """One number in every lane."""
        first = self._builder.insert_element(kind(None), self._builder.load(pointer), _WORD(0))
        return self._builder.shuffle_vector(first, first, self._words(None))

    def write(self, words: ir.Value) -> None:
        builder = self._builder
        rows = self._instruction.rows
        columns = self._instruction.columns
        # Go down first: a strip of the right tile then stays in a first cache of 32 kB, where two tiles do not fit.
        down = _INDEX(WIDTH // rows)
        with cgutils.for_range(builder, _INDEX(WIDTH // rows * (WIDTH // columns))) as block:
            top = builder.mul(builder.urem(block.index, down), _INDEX(rows))
            side = builder.mul(builder.udiv(block.index, down), _INDEX(columns))
            for register in self._registers.values():
                builder.store(self._words(None), register)
            with cgutils.for_range(builder, words) as loop:
                self._accumulate(top, side, builder.mul(loop.index, _INDEX(WIDTH)))
                self._fetch(builder.add(builder.mul(block.index, _INDEX(DEPTH // 2)), loop.index))
            self._add_to_sums(top, side)

    def _accumulate(self, top: ir.Value, side: ir.Value, start: ir.Value) -> None:
        """Two terms of each sum."""
        builder = self._builder
        for (row, column), register in self._registers.items():  # LLVM merges the repeated loads
            left = self._repeated(self._words, self._at(self._left, start, top, row))
            right = self._vector(self._words, self._at(self._right, start, side, column))
            builder.store(self._plus_products(builder.load(register), left, right), register)

    def _plus_products(self, sums: ir.Value, left: ir.Value, right: ir.Value) -> ir.Value:
        builder = self._builder
        if self._instruction is _PLAIN:
            half = self._words(16)
            lows = (builder.ashr(builder.shl(one, half), half) for one in (left, right))
            highs = (builder.ashr(one, half) for one in (left, right))
            return builder.add(sums, builder.add(builder.mul(*lows), builder.mul(*highs)))
        if self._instruction.accumulates:
            return self._call(sums, left, right)
        halves = ir.VectorType(ir.IntType(16), 2 * self._instruction.lanes)
        return builder.add(sums, self._call(*(builder.bitcast(one, halves) for one in (left, right))))

    def _call(self, *arguments: ir.Value) -> ir.Value:
        signature = ir.FunctionType(self._words, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self._builder.module, signature, self._instruction.name)
        return self._builder.call(function, arguments)

    def _fetch(self, step: ir.Value) -> None:
        """A few bytes a step of each of the coming tiles, which is a quarter of a tile in all."""
        builder = self._builder
        block = self._instruction.rows * self._instruction.columns
        offset = builder.mul(step, _INDEX(block // WIDTH))
        for coming in self._coming:
            write_prefetch(builder, self._at(builder.bitcast(coming, ir.IntType(8).as_pointer()), offset))

    def _add_to_sums(self, top: ir.Value, side: ir.Value) -> None:
        builder = self._builder
        floats = self._floats
        start = self._builder.mul(top, _INDEX(WIDTH))
        for (row, column), register in self._registers.items():
            value = builder.sitofp(builder.load(register), floats)
            value = builder.fmul(value, self._repeated(floats, self._at(self._left_scales, top, row)))
            value = builder.fmul(value, self._vector(floats, self._at(self._right_scales, side, column)))
            target = self._at(self._sums, start, side, row * WIDTH + column)
            total = builder.fadd(self._vector(floats, target), value)
            builder.store(total, builder.bitcast(target, floats.as_pointer()), align=4)


@written_in_llvm
def add_tile(_: Any, tiles: Any, scales: Any, sums: Any, coming: Any, words: Any) -> Any:
    """sums[i, j] += scales[0][i] scales[1][j] Σ_k tiles[0][k, i] · tiles[1][k, j], over the first so many `words` k.

    A word holds two successive terms of a line. All arrays are contiguous. The `coming` ones are only prefetched.
    """

    def write(context: Any, builder: ir.IRBuilder, signature: Any, values: list[ir.Value]) -> None:
        pointers = []
        for kind, value in zip(signature.args[:-1], values[:-1], strict=True):
            is_pair = isinstance(kind, types.BaseTuple)
            arrays = zip(kind, cgutils.unpack_tuple(builder, value), strict=True) if is_pair else [(kind, value)]
            pointers += [context.make_array(one)(context, builder, array).data for one, array in arrays]
        _Writer(builder, pointers, _instruction()).write(values[-1])

    return types.void(tiles, scales, sums, coming, types.int64), write
