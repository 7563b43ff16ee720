"""These are the vector and bit instructions of the kernels.

A vector holds LANES doubles or integers, and a lane is one of its places. A mask is an integer with a bit for each
lane. Loads and stores take a flat index into a contiguous array, and check nothing.

Each instruction is a function that emits LLVM code with `builder`, an argument that kernels leave out. Such code stays
here and in rows.py, so that kernels read as arithmetic. The types are LLVM's own vectors, which compile for any
processor. Only shuffles name x86 instructions.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

from .arrays import Reals

_FEATURES = (get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES).split(",")
LANES = 8 if "+avx512f" in _FEATURES else 4
_SHUFFLES_HALVES = LANES == 4 and "+avx2" in _FEATURES  # AVX2 only shuffles floats: a double moves as two.
ROW_STEP = 32  # Rows of photon counts are copied in pieces of this many bytes.
_ONE, _SQRT_HALF = 0x3FF0000000000000, 0x3FE6A09E667F3BCD  # These are the bits of 1 and of sqrt(1/2).

Vector = Any  # A vector holds one number per lane, and exists only inside compiled code.

_I8, _I32, _I64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_REALS, _INTEGERS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(_I64, LANES)
_HALVES = ir.VectorType(_I32, 2 * LANES)


class _VectorType(types.Type):  # type: ignore[misc]
    pass


_reals, _integers = _VectorType(f"float64x{LANES}"), _VectorType(f"int64x{LANES}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, _REALS if kind == _reals else _INTEGERS)


def aligned_zeros(size: int) -> Reals:
    """Returns zeros that start on a cache line, because a vector that straddles two lines costs two loads."""
    spare = np.zeros(size + 8)
    first = -spare.ctypes.data % 64 // 8
    return spare[first : first + size]


def _instruction(result: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make `emit(builder, *values)` callable from kernels. Integers arrive as int64, and arrays as pointers.

    If `result` is a Numba type, the instruction returns that type, and works on tuples entry by entry. If it is a
    function, it finds the result's type from those of the arguments, and tuples arrive whole, as lists.
    """
    is_entrywise = isinstance(result, types.Type)

    def define(emit: Callable[..., Any]) -> Callable[..., Any]:
        def lower(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            values = _unpacked(context, builder, signature.args[0], packed[0])
            if not isinstance(signature.return_type, types.UniTuple):
                emitted = emit(builder, *values)
                return context.get_dummy_value() if result == types.void else emitted
            if not is_entrywise:
                return cgutils.pack_array(builder, emit(builder, *values))
            lists = [value if isinstance(value, list) else [value] * len(signature.return_type) for value in values]
            return cgutils.pack_array(builder, [emit(builder, *entries) for entries in zip(*lists, strict=True)])

        def typed(context: Any, *arguments: Any) -> Any:
            lengths = [len(kind) for kind in arguments if isinstance(kind, types.UniTuple)]
            kind = result(*arguments) if not is_entrywise else types.UniTuple(result, lengths[0]) if lengths else result
            return kind(types.StarArgTuple.from_types(arguments)), lower

        typed.__name__, typed.__module__ = emit.__name__, emit.__module__
        return intrinsic(typed)  # type: ignore[no-any-return]

    return define


def _unpacked(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Returns an argument as `emit` takes it: a tuple as a list, an array as a pointer, an integer as int64."""
    if isinstance(kind, types.BaseTuple):
        entries = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        return [_unpacked(context, builder, *entry) for entry in entries]
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    return context.cast(builder, value, kind, types.int64) if isinstance(kind, types.Integer) else value


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Call the LLVM intrinsic `name`, which returns the type `result`."""
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), values)


def _at(builder: Any, array: Any, index: Any, count: int = LANES) -> Any:
    """Returns a pointer to the vector of `count` entries that starts at array[index]."""
    element = builder.gep(array, [index], inbounds=True)
    return builder.bitcast(element, ir.VectorType(array.type.pointee, count).as_pointer())


def _picked(builder: Any, left: Any, right: Any, lanes: Any) -> Any:
    """Returns a vector of the listed lanes, where those of `right` are numbered on from those of `left`."""
    lanes = list(lanes)
    return builder.shuffle_vector(left, right, ir.VectorType(_I32, len(lanes))(lanes))


def _interleaved(builder: Any, left: Any, right: Any) -> list[Any]:
    """Returns two vectors: one takes the even lanes of `left` and `right` in turn, and the other their odd lanes."""
    lanes = [lane % 2 * LANES + lane // 2 * 2 for lane in range(LANES)]
    return [_picked(builder, left, right, (lane + odd for lane in lanes)) for odd in range(2)]


def _spread(builder: Any, value: Any, count: int = LANES) -> Any:
    """Returns a vector with `value` in each of `count` lanes."""
    single = builder.insert_element(ir.VectorType(value.type, count)(ir.Undefined), value, _I32(0))
    return _picked(builder, single, single, [0] * count)


@_instruction(_reals)
def load(builder: Any, array: Any, index: Any) -> Any:
    """Returns LANES consecutive entries as doubles, from an array of doubles or of unsigned integers."""
    vector = builder.load(_at(builder, array, index), align=1)
    return vector if vector.type == _REALS else builder.uitofp(vector, _REALS)


@_instruction(_integers)
def load_integers(builder: Any, array: Any, index: Any) -> Any:
    """Returns LANES consecutive entries of an array of unsigned integers, widened to 64 bits."""
    return builder.zext(builder.load(_at(builder, array, index), align=1), _INTEGERS)


@_instruction(types.void)
def store(builder: Any, array: Any, index: Any, vector: Any) -> None:
    if vector.type == _INTEGERS:
        vector = builder.trunc(vector, ir.VectorType(array.type.pointee, LANES))
    builder.store(vector, _at(builder, array, index), align=1)


@_instruction(types.void)
def gather_complex(builder: Any, source: Any, indices: Any, offset: Any, target: Any, index: Any) -> None:
    """Store source[indices + offset] as a vector of real parts, then one of imaginary parts.

    Loading each number whole and shuffling is several times quicker than a processor's own gather.
    """
    pair = ir.VectorType(ir.DoubleType(), 2)
    first = builder.gep(builder.bitcast(source, pair.as_pointer()), [offset])
    places = [builder.gep(first, [builder.extract_element(indices, _I32(lane))]) for lane in range(LANES)]
    numbers = [builder.load(place, align=8) for place in places]
    halves = [numbers[0::2], numbers[1::2]]
    while len(halves[0]) > 1:
        joined = range(2 * halves[0][0].type.count)
        halves = [[_picked(builder, half[n], half[n + 1], joined) for n in range(0, len(half), 2)] for half in halves]
    for part, vector in enumerate(_interleaved(builder, halves[0][0], halves[1][0])):
        builder.store(vector, _at(builder, target, builder.add(index, _I64(part * LANES))), align=1)


splat = _instruction(_reals)(lambda builder, value: _spread(builder, value))
multiply = _instruction(_reals)(lambda builder, left, right: builder.fmul(left, right))
splat_integer = _instruction(_integers)(lambda builder, value: _spread(builder, value))


@_instruction(_reals)
def multiply_add(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    return _call(builder, f"fmuladd.v{LANES}f64", _REALS, left, right, addend)


@_instruction(_reals)
def maximum(builder: Any, vector: Any, floor: Any) -> Any:
    """Returns the larger value in each lane. A lane of `vector` that is not a number stays so."""
    return builder.select(builder.fcmp_ordered("<", vector, floor), floor, vector)


@_instruction(_reals)
def square_root(builder: Any, vector: Any) -> Any:
    return _call(builder, f"sqrt.v{LANES}f64", _REALS, vector)


@_instruction(types.float64)
def lane_sum(builder: Any, vector: Any) -> Any:
    return _call(builder, f"vector.reduce.fadd.v{LANES}f64", ir.DoubleType(), ir.DoubleType()(0), vector)


def _shuffle(builder: Any, vector: Any, lanes: Any) -> Any:
    if LANES == 8:
        return _call(builder, "x86.avx512.permvar.df.512", _REALS, vector, lanes)
    if _SHUFFLES_HALVES:
        low = builder.shl(lanes, _INTEGERS([1] * LANES))
        halves = builder.or_(builder.or_(low, builder.shl(low, _INTEGERS([32] * 4))), _INTEGERS([1 << 32] * 4))
        return _shuffle_halves(builder, vector, builder.bitcast(halves, _HALVES))
    result = vector
    for lane in map(_I32, range(LANES)):
        picked = builder.extract_element(vector, builder.extract_element(lanes, lane))
        result = builder.insert_element(result, picked, lane)
    return result


def _shuffle_halves(builder: Any, vector: Any, halves: Any) -> Any:
    """Shuffle a vector of four doubles as eight floats, of which `halves` lists the new order."""
    floats = ir.VectorType(ir.FloatType(), 8)
    return builder.bitcast(_call(builder, "x86.avx2.permps", floats, builder.bitcast(vector, floats), halves), _REALS)


shuffle = _instruction(_reals)(_shuffle)  # Lane i of the result is lane `lanes[i]` of `vector`.


def _packing(builder: Any, mask: Any, kind: Any, parts: int = 1) -> Any:
    """Returns the numbers of the lanes in `mask`, then of the others. Each lane counts as `parts` elements.

    They are looked up in a table that has a row for every mask.
    """
    name = f"packing.{kind.count}{kind.element}"
    if name not in builder.module.globals:
        orders = (sorted(range(kind.count), key=lambda i: not bits >> i // parts & 1) for bits in range(2**LANES))
        cgutils.global_constant(builder, name, ir.ArrayType(kind, 2**LANES)(list(map(kind, orders))))
    return builder.load(builder.gep(builder.module.globals[name], [_I64(0), mask]))


@_instruction(_reals)
def pack(builder: Any, vector: Any, mask: Any) -> Any:
    """Returns the vector with the lanes in `mask` moved to the front, in order."""
    if _SHUFFLES_HALVES:
        return _shuffle_halves(builder, vector, _packing(builder, mask, _HALVES, 2))
    return _shuffle(builder, vector, builder.zext(_packing(builder, mask, ir.VectorType(_I8, LANES)), _INTEGERS))


@_instruction(types.void)
def store_positions(builder: Any, array: Any, index: Any, mask: Any, first: Any) -> None:
    """Store `first` plus the number of each lane in `mask`, with no gaps. It overwrites LANES entries."""
    kind = array.type.pointee
    positions = _packing(builder, mask, ir.VectorType(kind, LANES))
    first = _spread(builder, builder.trunc(first, kind))
    builder.store(builder.add(positions, first), _at(builder, array, index), align=1)


def _exponent_bits(builder: Any, vector: Any) -> Any:
    """Returns the bits of each lane, offset so that the exponent field is that of vector * sqrt(2)."""
    return builder.add(builder.bitcast(vector, _INTEGERS), _INTEGERS([_ONE - _SQRT_HALF] * LANES))


@_instruction(_reals)
def exponent(builder: Any, vector: Any) -> Any:
    """Returns the whole number nearest to log2 of each lane, as a double.

    Written into the last bits of 2**52, the exponent field becomes a double with no conversion.
    """
    biased = builder.lshr(_exponent_bits(builder, vector), _INTEGERS([52] * LANES))
    shifted = builder.or_(biased, _INTEGERS([_ONE + (52 << 52)] * LANES))
    return builder.fsub(builder.bitcast(shifted, _REALS), _REALS([2.0**52 + 1023] * LANES))


@_instruction(_reals)
def mantissa(builder: Any, vector: Any) -> Any:
    """Returns vector / 2**exponent(vector), which lies between sqrt(1/2) and sqrt(2). Zero gives 1."""
    digits = builder.and_(_exponent_bits(builder, vector), _INTEGERS([2**52 - 1] * LANES))
    return builder.bitcast(builder.add(digits, _INTEGERS([_SQRT_HALF] * LANES)), _REALS)


def _define_operator(symbol: Any, kind: _VectorType, name: str) -> None:
    """Let kernels use a Python operator on two vectors of this kind, as the LLVM instruction `name`."""
    apply = _instruction(kind)(lambda builder, left, right: getattr(builder, name)(left, right))

    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares this signature with the lambda's.
        return (lambda left, right: apply(left, right)) if left == right == kind else None

    overload(symbol, jit_options={"forceinline": True})(choose)


_define_operator(operator.add, _reals, "fadd")
_define_operator(operator.sub, _reals, "fsub")
_define_operator(operator.mul, _reals, "fmul")
_define_operator(operator.truediv, _reals, "fdiv")
_define_operator(operator.add, _integers, "add")


@_instruction(types.void)
def copy_adding_one(builder: Any, counts: Any, source: Any, target: Any, position: Any) -> None:
    """Copy ROW_STEP photon counts from index `source` to `target`, and add one at `position` if it is among them."""
    positions = ir.VectorType(_I8, ROW_STEP)(list(range(ROW_STEP)))
    inside = builder.icmp_unsigned("<", position, _I64(ROW_STEP))
    wanted = builder.select(inside, builder.trunc(position, _I8), _I8(ROW_STEP))
    chosen = builder.icmp_unsigned("==", positions, _spread(builder, wanted, ROW_STEP))
    row = builder.load(_at(builder, counts, source, ROW_STEP), align=1)
    builder.store(builder.add(row, builder.zext(chosen, row.type)), _at(builder, counts, target, ROW_STEP), align=1)


@_instruction(types.int64)
def bit_count(builder: Any, word: Any) -> Any:
    return builder.ctpop(word)


@_instruction(types.int64)
def lowest_bit(builder: Any, word: Any) -> Any:
    """Returns the position of the lowest set bit. The word must not be 0."""
    return builder.cttz(word, cgutils.true_bit)


@_instruction(types.int64)
def bits_from_highest(builder: Any, word: Any) -> Any:
    """Returns a word with the highest bit of `word` and every bit above it set. For 0, all bits are set."""
    return builder.ashr(_I64(-(2**63)), builder.ctlz(builder.or_(word, _I64(1)), cgutils.true_bit))


@_instruction(types.boolean)
def is_raised(builder: Any, flag: Any) -> Any:
    """Returns whether another thread has set the flag. The compiler cannot move this read out of a loop."""
    return builder.icmp_unsigned("!=", builder.load_atomic(flag, "monotonic", 1), _I8(0))


@_instruction(types.void)
def prefetch(builder: Any, array: Any, index: Any) -> None:
    """Ask the processor to fetch an entry that will soon be written."""
    address = builder.bitcast(builder.gep(array, [index]), _I8.as_pointer())
    _call(builder, "prefetch.p0", ir.VoidType(), address, _I32(1), _I32(3), _I32(1))


@_instruction(types.void)
def transpose(
    builder: Any, source: Any, start: Any, stride: Any, rows: Any, target: Any, index: Any, step: Any
) -> None:
    """Transpose a square of LANES by LANES doubles.

    Its rows lie `stride` apart in `source`, from `start` on. Only `rows` of them are read, and the last one then
    repeats. Its columns are stored as vectors in `target`, `step` apart from `index` on.
    """
    last = builder.sub(rows, _I64(1))
    numbers = [builder.select(builder.icmp_signed("<", _I64(row), last), _I64(row), last) for row in range(LANES)]
    places = [builder.add(start, builder.mul(number, stride)) for number in numbers]
    vectors = [builder.load(_at(builder, source, place), align=1) for place in places]
    for bit in (1, 2, 4)[: LANES.bit_length() - 1]:  # Each round swaps one bit of the row with that of the lane.
        low = [lane - bit + LANES if lane & bit else lane for lane in range(LANES)]
        picks = low, [lane + bit for lane in low]
        vectors = [_picked(builder, vectors[i & ~bit], vectors[i | bit], picks[bool(i & bit)]) for i in range(LANES)]
    for column, vector in enumerate(vectors):
        builder.store(vector, _at(builder, target, builder.add(index, builder.mul(_I64(column), step))), align=1)


@_instruction(types.int64)
def read_counter(builder: Any, counters: Any, index: Any) -> Any:
    """Returns a count that threads share. All that a thread wrote before it added to the count is then visible."""
    return builder.load_atomic(builder.gep(counters, [index]), "acquire", 8)


@_instruction(types.void)
def add_to_counter(builder: Any, counters: Any, index: Any, amount: Any) -> None:
    builder.atomic_rmw("add", builder.gep(counters, [index]), amount, "acq_rel")


@_instruction(types.boolean)
def claim(builder: Any, counters: Any, index: Any, number: Any) -> Any:
    """Step a shared count on from `number`, and return whether that worked. Of the threads that try, one succeeds."""
    following = builder.add(number, _I64(1))
    return builder.extract_value(builder.cmpxchg(builder.gep(counters, [index]), number, following, "monotonic"), 1)
