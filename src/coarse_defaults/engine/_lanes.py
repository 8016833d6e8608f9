"""SIMD: eight parameter draws at once, side by side in the lanes of the processor's vector registers.

The engine's loops are too short and too serial for the compiler to vectorize, but every draw runs the
same ones. So numba is taught a value of `LANES` floats, on which arithmetic works as on one float.
Comparisons give a mask. LLVM maps both to whatever vectors the processor has, with the same results.

Sources: the LLVM Language Reference, "Vector Type", and numba's documentation of `intrinsic`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

from coarse_defaults.base import Floats

LANES = 8  # doubles in an AVX-512 register, and in a cache line
# These exist only in compiled code.
Lanes: TypeAlias = Any
Mask: TypeAlias = Any
Rows: TypeAlias = Any


def empty_lanes(*shape: int) -> Floats:
    """An array of shape (*shape, LANES), in which no row straddles two cache lines."""
    size = math.prod(shape) * LANES
    spare = np.empty(size + LANES)
    skipped = -(spare.ctypes.data // spare.itemsize) % LANES
    return spare[skipped : skipped + size].reshape(*shape, LANES)


def to_lanes(values: Floats) -> Floats:
    """(draw, ...) as (batch, ..., lane). The last draw fills up the last batch."""
    places = np.arange(math.ceil(len(values) / LANES) * LANES)
    padded = values[np.minimum(places, len(values) - 1)]
    return np.ascontiguousarray(np.moveaxis(padded.reshape(-1, LANES, *values.shape[1:]), 1, -1), dtype=float)


def from_lanes(values: Floats, draws: int) -> Floats:
    """The inverse of `to_lanes`."""
    return np.moveaxis(values, -1, 1).reshape(-1, *values.shape[1:-1])[:draws]


def alone_where_failed(
    run: Callable[[Floats], tuple[Floats, Floats]], draws: Floats
) -> tuple[Floats, Floats]:
    """`run(draws)`, whose first result is NaN where a batch failed. Those draws get a batch each."""
    verdicts, results = run(draws)
    for draw in np.flatnonzero(np.isnan(verdicts)):
        (verdicts[draw],), (results[draw],) = run(draws[draw : draw + 1])
    return verdicts, results


class _Vector(types.Type):
    """numba's name for lanes, a mask, or a pointer to rows of lanes."""

    def can_convert_from(self, context: Any, other: Any) -> Any:
        """A number goes to every lane."""
        return Conversion.safe if self == _lanes and isinstance(other, types.Number) else None


_lanes = _Vector("lanes")
_mask = _Vector("mask")
_rows = _Vector("rows")
_FLOATS = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_LLVM = {_lanes: _FLOATS, _mask: ir.VectorType(ir.IntType(1), LANES), _rows: _FLOATS.as_pointer()}
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LLVM[kind]))


@lower_cast(types.Number, _Vector)
def _broadcast(context: Any, builder: Any, source: Any, _: Any, value: Any) -> Any:
    zero = ir.IntType(32)(0)
    one = builder.insert_element(_FLOATS(None), context.cast(builder, value, source, types.float64), zero)
    return builder.shuffle_vector(one, one, ir.VectorType(zero.type, LANES)(None))


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _each(name: str) -> Callable[..., Any]:
    return lambda builder, *values: _call(builder, f"llvm.{name}.v{LANES}f64", _FLOATS, *values)


def _teach(function: Any, signature: Any, build: Callable[..., Any]) -> None:
    """Let compiled code call `function` on vectors."""

    def typed(*given: Any) -> Any:
        return signature if signature.args[0] in given else None

    typers: list[Any] = [lambda a: typed(a), lambda a, b: typed(a, b), lambda a, b, c: typed(a, b, c)]
    type_callable(function)(lambda _: typers[len(signature.args) - 1])
    lower_builtin(function, *signature.args)(lambda _, builder, __, values: build(builder, *values))


def _new(signature: Any, build: Callable[..., Any]) -> Any:
    """A function of compiled code alone."""

    def typed() -> tuple:
        return signature, lambda _, builder, __, values: build(builder, *values)

    typers = [lambda _, a: typed(), lambda _, a, b: typed(), lambda _, a, b, c: typed()]
    return intrinsic(typers[len(signature.args) - 1])


def _compare(symbol: str) -> Callable[..., Any]:
    """As in Python, only != holds of a NaN."""
    compare = ir.IRBuilder.fcmp_unordered if symbol == "!=" else ir.IRBuilder.fcmp_ordered
    return lambda builder, a, b: compare(builder, symbol, a, b)


def _choose(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, b, a), b, a)


_BINARY = _lanes(_lanes, _lanes)
for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _spelling in (_name, f"i{_name}"):
        _teach(getattr(operator, _spelling), _BINARY, getattr(ir.IRBuilder, _instruction))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _teach(getattr(operator, _name), _mask(_lanes, _lanes), _compare(_symbol))
_teach(operator.and_, _mask(_mask, _mask), ir.IRBuilder.and_)
_teach(operator.or_, _mask(_mask, _mask), ir.IRBuilder.or_)
_teach(operator.invert, _mask(_mask), ir.IRBuilder.not_)
_teach(operator.neg, _lanes(_lanes), ir.IRBuilder.fneg)
_teach(max, _BINARY, _choose(">"))
_teach(min, _BINARY, _choose("<"))
_teach(abs, _lanes(_lanes), _each("fabs"))
_teach(math.sqrt, _lanes(_lanes), _each("sqrt"))
_teach(math.floor, _lanes(_lanes), _each("floor"))
_teach(operator.getitem, _lanes(_rows, types.intp), lambda b, row, i: b.load(b.gep(row, [i]), align=8))


def _store(builder: Any, row: Any, i: Any, value: Any) -> None:
    builder.store(value, builder.gep(row, [i]), align=8)


_teach(operator.setitem, types.none(_rows, types.intp, _lanes), _store)


def _packed(builder: Any, mask: Any) -> Any:
    return builder.bitcast(mask, ir.IntType(LANES))


def _gather(builder: Any, table: Any, places: Any) -> Any:
    numbers = builder.bitcast(table, ir.DoubleType().as_pointer())
    values = _FLOATS(None)
    places = builder.fptosi(places, ir.VectorType(ir.IntType(32), LANES))
    for lane in map(ir.IntType(32), range(LANES)):
        value = builder.load(builder.gep(numbers, [builder.extract_element(places, lane)]))
        values = builder.insert_element(values, value, lane)
    return values


def _reduce(name: str) -> Any:
    llvm_name = f"llvm.vector.reduce.{name}.v{LANES}f64"
    return _new(types.float64(_lanes), lambda builder, x: _call(builder, llvm_name, ir.DoubleType(), x))


every = _new(_lanes(_lanes), lambda _, number: number)  # one number in every lane
where = _new(_lanes(_mask, _lanes, _lanes), ir.IRBuilder.select)
fused = _new(_lanes(_lanes, _lanes, _lanes), _each("fma"))  # a * b + c
some = _new(
    types.boolean(_mask), lambda b, mask: b.icmp_unsigned("!=", _packed(b, mask), ir.IntType(LANES)(0))
)
first = _new(  # the value in the mask's first lane: there must be one
    types.float64(_lanes, _mask),
    lambda b, x, mask: b.extract_element(x, b.cttz(_packed(b, mask), cgutils.true_bit)),
)
gather = _new(_lanes(_rows, _lanes), _gather)  # each lane's own entry of a flat table, unchecked
# Both pass over NaN.
largest = _reduce("fmax")
smallest = _reduce("fmin")
# The bits of a float's exponent, for `exp` and `log`
low_bits_as_exponent = _new(
    _lanes(_lanes), lambda b, x: b.bitcast(b.shl(b.bitcast(x, _BITS), _BITS(52)), _FLOATS)
)
exponent_bits = _new(_lanes(_lanes), lambda b, x: b.sitofp(b.lshr(b.bitcast(x, _BITS), _BITS(52)), _FLOATS))


def _rows_of(_: Any, array: Any) -> tuple | None:
    def build(context: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.bitcast(context.make_array(array)(context, builder, values[0]).data, _LLVM[_rows])

    return (_rows(array), build) if array.layout == "C" and array.dtype == types.float64 else None


rows: Any = intrinsic(_rows_of)  # an array of shape (n, LANES), to be indexed from 0 to n - 1
