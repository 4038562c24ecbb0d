"""Instructions that Numba does not offer. LLVM translates them for any processor."""

from typing import Any

from llvmlite import ir
from numba import uint64, void
from numba.core import cgutils
from numba.extending import intrinsic

_intrinsic: Any = intrinsic  # it drops the first argument, which type checkers cannot follow
_FLOATS, _MASK, _LANES = (
    ir.VectorType(kind, 64) for kind in (ir.FloatType(), ir.IntType(1), ir.IntType(32))
)


@_intrinsic
def popcount(_: Any, word: Any) -> Any:
    """The number of set bits."""
    return uint64(uint64), lambda context, builder, signature, args: builder.ctpop(args[0])


@_intrinsic
def add_where_set(_: Any, words: Any, amounts: Any, sums: Any) -> Any:
    """Add amounts[j] to sums[b] wherever words[j] has bit b set, for 64 bits at once.

    The arrays are contiguous, and the last two are in single precision.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        arrays = zip(signature.args, args, strict=True)
        words, amounts, sums = (context.make_array(a)(context, builder, b) for a, b in arrays)
        stored = builder.bitcast(sums.data, _FLOATS.as_pointer())
        total = cgutils.alloca_once_value(builder, builder.load(stored, align=4))  # in registers
        with cgutils.for_range(builder, words.nitems) as loop:
            word = builder.load(builder.gep(words.data, [loop.index]))
            amount = builder.load(builder.gep(amounts.data, [loop.index]))
            first = builder.insert_element(_FLOATS(None), amount, loop.index.type(0))
            before = builder.load(total)
            after = builder.fadd(before, builder.shuffle_vector(first, first, _LANES(None)))
            builder.store(builder.select(builder.bitcast(word, _MASK), after, before), total)
        builder.store(builder.load(total), stored, align=4)

    return void(words, amounts, sums), build
