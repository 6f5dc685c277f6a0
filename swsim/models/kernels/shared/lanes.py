"""`Lanes`, a numba number type that holds one float for each of sixteen samples.

Arithmetic and comparisons act lane by lane, and plain numbers mix in freely. A kernel therefore
reads as the scalar algorithm, yet fits sixteen samples at once. Lanes never influence one
another, so a sample's result does not depend on its neighbours. LLVM maps the type to whatever
vector registers the processor has. Everything here works only inside compiled code.

An array of lanes takes no negative index: allowing for one would slow every inner loop.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)
from numba.np.arrayobj import populate_array

from swsim.models.kernels import WIDTH as WIDTH
from swsim.models.kernels.shared.compile import allocator

Lanes: TypeAlias = Any
Mask: TypeAlias = Any  # one boolean per lane
LaneArray: TypeAlias = Any  # an array whose elements are Lanes

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_BYTES = 8 * WIDTH


class _LanesType(types.Type):
    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Number) else None


class _MaskType(types.Type):
    pass


class _LaneArrayType(types.Array):
    def __init__(self, ndim: int, layout: str = "C") -> None:
        super().__init__(_lanes, ndim, layout, aligned=False, name=f"LaneArray({ndim}, {layout})")

    def copy(self, dtype: Any = None, ndim: Any = None, layout: Any = None, **_: Any) -> Any:
        """Return the type of a part of it."""
        return _LaneArrayType(self.ndim if ndim is None else ndim, layout or self.layout)


_lanes = _LanesType("Lanes")
_mask = _MaskType("Mask")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))
register_model(_MaskType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(ir.IntType(1), WIDTH))
)


register_model(_LaneArrayType)(models.ArrayModel)


def _unsigned(index: Any) -> Any:
    """Return the type of an index, with its whole numbers unsigned. Their bits are the same."""
    if isinstance(index, types.UniTuple):
        return types.UniTuple(_unsigned(index.dtype), len(index))
    if isinstance(index, types.Integer):
        return types.Integer.from_bitwidth(index.bitwidth, signed=False)
    return index


def _index_without_sign(operation: Any, *value: Any) -> None:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array, index, *rest = signature.args
        plain = types.Array(_lanes, array.ndim, array.layout, aligned=False)
        unsigned = signature.return_type(plain, _unsigned(index), *rest)
        return context.get_function(operation, unsigned)(builder, args)

    for index in (types.Integer, types.UniTuple):
        lower_builtin(operation, _LaneArrayType, index, *value)(emit)


_index_without_sign(operator.getitem)
_index_without_sign(operator.setitem, types.Any)


@lower_cast(types.Number, _LanesType)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    number = context.cast(builder, value, source, types.float64)
    vector = builder.insert_element(_FLOATS(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define(function: Any, signature: Any, emit: Callable[..., Any]) -> None:
    """Teach numba `function`. `emit(builder, *arguments)` writes its instructions."""

    def infer(*given: Any) -> Any:
        fits = len(given) == len(signature.args) and all(
            kind == wanted or (wanted == _lanes and isinstance(kind, types.Number))
            for kind, wanted in zip(given, signature.args, strict=True)
        )
        # Python's operators on plain numbers must keep their meaning.
        ours = function.__module__ == __name__ or _lanes in given or _mask in given
        return signature if fits and ours else None

    typers = {
        1: lambda a: infer(a),
        2: lambda a, b: infer(a, b),
        3: lambda a, b, c: infer(a, b, c),
    }
    type_callable(function)(lambda context: typers[len(signature.args)])
    lower_builtin(function, *signature.args)(lambda _, builder, __, args: emit(builder, *args))


def _operation(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn an emitter into a function that compiled code can call."""

    def register(emit: Callable[..., Any]) -> Any:
        _define(emit, signature, emit)
        return emit

    return register


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def _llvm(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, [value])


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_function, _lanes(_lanes, _lanes), _arithmetic(_instruction))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), _mask(_lanes, _lanes), _comparison(_symbol))
_define(operator.neg, _lanes(_lanes), lambda builder, a: builder.fneg(a))
_define(operator.and_, _mask(_mask, _mask), lambda builder, a, b: builder.and_(a, b))
_define(operator.or_, _mask(_mask, _mask), lambda builder, a, b: builder.or_(a, b))
_define(operator.invert, _mask(_mask), lambda builder, a: builder.not_(a))


@_operation(_lanes(_lanes))
def full(builder: Any, value: Any) -> Any:
    """`full(x)`: the number x in every lane."""
    return value


@_operation(_lanes(_mask, _lanes, _lanes))
def where(builder: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return builder.select(mask, chosen, otherwise)


@_operation(_lanes(_lanes, _lanes))
def maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_operation(_lanes(_lanes, _lanes))
def minimum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@_operation(types.boolean(_mask))
def any_lane(builder: Any, mask: Any) -> Any:
    bits = builder.bitcast(mask, ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


@_operation(_lanes(_lanes))
def sqrt(builder: Any, value: Any) -> Any:
    return _llvm(builder, "sqrt", value)


@_operation(_lanes(_lanes))
def log(builder: Any, value: Any) -> Any:
    return _llvm(builder, "log", value)


@_operation(_lanes(_lanes))
def binary_exponent(builder: Any, value: Any) -> Any:
    """Return e in `value` = m·2^e with 1 <= m < 2, for a positive value."""
    biased = builder.lshr(builder.bitcast(value, _BITS), _BITS([52] * WIDTH))
    return builder.fsub(builder.sitofp(biased, _FLOATS), _FLOATS([1023.0] * WIDTH))


@_operation(_lanes(_lanes))
def binary_mantissa(builder: Any, value: Any) -> Any:
    """Return m in `value` = m·2^e with 1 <= m < 2, for a positive value."""
    fraction = builder.and_(builder.bitcast(value, _BITS), _BITS([(1 << 52) - 1] * WIDTH))
    return builder.bitcast(builder.or_(fraction, _BITS([1023 << 52] * WIDTH)), _FLOATS)


@_operation(_lanes(_lanes))
def power_of_two(builder: Any, exponent: Any) -> Any:
    """Return 2 to the power of a whole exponent from -1022 to 1023."""
    biased = builder.fadd(exponent, _FLOATS([2.0**52 + 1023] * WIDTH))  # now in the lowest bits
    return builder.bitcast(
        builder.shl(builder.bitcast(biased, _BITS), _BITS([52] * WIDTH)), _FLOATS
    )


@intrinsic
def view(typing_context: Any, floats: Any) -> Any:
    """`view(floats)`: a C-ordered float array (..., WIDTH) as a LaneArray (...)."""
    result = _LaneArrayType(floats.ndim - 1)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = context.make_array(floats)(context, builder, args[0])
        target = context.make_array(result)(context, builder)
        populate_array(
            target,
            data=builder.bitcast(source.data, target.data.type),
            shape=cgutils.unpack_tuple(builder, source.shape)[:-1],
            strides=cgutils.unpack_tuple(builder, source.strides)[:-1],
            itemsize=_BYTES,
            meminfo=source.meminfo,
        )
        if context.enable_nrt:
            context.nrt.incref(builder, floats, args[0])
        return target._getvalue()

    return (result(floats), emit) if floats.layout == "C" else None


@allocator
def _aligned_zeros(count: int) -> Any:
    """Room for `count` Lanes, none of which straddles two cache lines."""
    floats = np.zeros((count + 1) * WIDTH)
    skip = -np.int64(floats.ctypes.data) % _BYTES // 8
    return floats[skip : skip + count * WIDTH]


@allocator
def vector(size: int) -> LaneArray:
    """Return a LaneArray of zeros."""
    return view(_aligned_zeros(size).reshape(size, WIDTH))


@allocator
def matrix(rows: int, columns: int) -> LaneArray:
    """Return a LaneArray of zeros."""
    return view(_aligned_zeros(rows * columns).reshape(rows, columns, WIDTH))
