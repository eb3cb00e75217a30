"""The innermost loop of `matrix_product.py`: the product of two tiles of 16-bit integers, in LLVM's language.

It rests on one instruction of AVX-512 VNNI, which multiplies 32 pairs of such integers and adds them to 16 sums. That
is twice the work of a floating-point instruction. No BLAS offers it, and numba does not find it from a Python loop.
"""

from functools import cache
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils

from mpi_tddft.response.prefetch import write_prefetch, written_in_llvm

WIDTH, DEPTH = 48, 256
"""A tile has so many lines of so many terms. Two tiles then fill the first cache."""
_LANES, _ROWS = 16, 8
"""The sums in a register, and the lines of the left tile taken at a time: their 8 × 48 sums fill 24 of 32 registers."""
_WORD, _INDEX = ir.IntType(32), ir.IntType(64)
_WORDS, _FLOATS = ir.VectorType(_WORD, _LANES), ir.VectorType(ir.FloatType(), _LANES)


@cache
def available() -> bool:
    """Whether this processor has the instruction, and numba is compiling for this processor."""
    settings = vars(config)
    if any(settings[name] for name in ("CPU_NAME", "CPU_FEATURES", "DISABLE_JIT")) or not settings["ENABLE_AVX"]:
        return False
    try:
        return bool(binding.get_host_cpu_features().get("avx512vnni"))
    except RuntimeError:  # LLVM cannot ask every system
        return False


class _Writer:
    """Writes the loop. Its pointers are to the words of the two tiles, their scales, the sums, and coming tiles."""

    def __init__(self, builder: ir.IRBuilder, pointers: list[ir.Value]) -> None:
        self._builder = builder
        self._left, self._right, self._left_scales, self._right_scales, self._sums, *self._coming = pointers
        signature = ir.FunctionType(_WORDS, [_WORDS] * 3)
        self._add_products = cgutils.get_or_insert_function(builder.module, signature, "llvm.x86.avx512.vpdpwssd.512")
        self._places = [(row, column) for row in range(_ROWS) for column in range(0, WIDTH, _LANES)]
        self._registers = {place: cgutils.alloca_once(builder, _WORDS) for place in self._places}

    def _at(self, pointer: ir.Value, *offsets: ir.Value | int) -> ir.Value:
        for offset in offsets:
            pointer = self._builder.gep(pointer, [_INDEX(offset) if isinstance(offset, int) else offset])
        return pointer

    def _vector(self, kind: ir.VectorType, pointer: ir.Value) -> ir.Value:
        return self._builder.load(self._builder.bitcast(pointer, kind.as_pointer()), align=4)

    def _repeated(self, kind: ir.VectorType, pointer: ir.Value) -> ir.Value:
        """One number in every lane."""
        first = self._builder.insert_element(kind(None), self._builder.load(pointer), _WORD(0))
        return self._builder.shuffle_vector(first, first, _WORDS(None))

    def write(self, words: ir.Value) -> None:
        builder = self._builder
        with cgutils.for_range_slice(builder, _INDEX(0), _INDEX(WIDTH), _INDEX(_ROWS)) as (first_row, _):
            for register in self._registers.values():
                builder.store(_WORDS(None), register)
            with cgutils.for_range(builder, words) as loop:
                self._accumulate(first_row, builder.mul(loop.index, _INDEX(WIDTH)))
                self._fetch(builder.add(builder.mul(first_row, _INDEX(DEPTH // 2 // _ROWS)), loop.index))
            self._add_to_sums(first_row)

    def _accumulate(self, first_row: ir.Value, start: ir.Value) -> None:
        """Two terms of each sum."""
        builder = self._builder
        for (row, column), register in self._registers.items():  # LLVM merges the repeated loads
            left = self._repeated(_WORDS, self._at(self._left, start, first_row, row))
            right = self._vector(_WORDS, self._at(self._right, start, column))
            builder.store(builder.call(self._add_products, [builder.load(register), left, right]), register)

    def _fetch(self, step: ir.Value) -> None:
        """Two words a step of each of the coming tiles, which is a quarter of a tile in all."""
        for coming in self._coming:
            write_prefetch(self._builder, self._at(coming, step, step))

    def _add_to_sums(self, first_row: ir.Value) -> None:
        builder, start = self._builder, self._builder.mul(first_row, _INDEX(WIDTH))
        for (row, column), register in self._registers.items():
            value = builder.sitofp(builder.load(register), _FLOATS)
            value = builder.fmul(value, self._repeated(_FLOATS, self._at(self._left_scales, first_row, row)))
            value = builder.fmul(value, self._vector(_FLOATS, self._at(self._right_scales, column)))
            target = self._at(self._sums, start, row * WIDTH + column)
            total = builder.fadd(self._vector(_FLOATS, target), value)
            builder.store(total, builder.bitcast(target, _FLOATS.as_pointer()), align=4)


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
        _Writer(builder, pointers).write(values[-1])

    return types.void(tiles, scales, sums, coming, types.int64), write
