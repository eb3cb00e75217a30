"""Asking for memory before it is read. The processor does so itself only for a few long, contiguous streams."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

CACHE_LINE = 64
"""The bytes that arrive at a time."""
written_in_llvm: Callable[[Callable[..., Any]], Callable[..., None]] = intrinsic
"""Turns a function that writes instructions into one that compiled code calls, without the first argument."""


def write_prefetch(builder: ir.IRBuilder, pointer: ir.Value) -> None:
    """For loops that are written in LLVM's language."""
    bytes_pointer = ir.IntType(8).as_pointer()
    word = ir.IntType(32)
    signature = ir.FunctionType(ir.VoidType(), [bytes_pointer, word, word, word])
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    for_reading = word(0)
    to_second_cache = word(2)
    data = word(1)
    builder.call(function, [builder.bitcast(pointer, bytes_pointer), for_reading, to_second_cache, data])


@written_in_llvm
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Fetch an entry of a contiguous array, counted as if it were flat. It may lie beyond the end."""

    def write(context: Any, builder: ir.IRBuilder, signature: Any, values: list[ir.Value]) -> None:
        start = context.make_array(signature.args[0])(context, builder, values[0]).data
        write_prefetch(builder, builder.gep(start, [values[1]]))

    return types.void(array, types.int64), write
