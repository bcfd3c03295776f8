"""Indexing and arithmetic that compile to a few instructions each.

Numba's own versions allow for negative indices, reference counts and infinite complex numbers.
The kernels need none of that, and it would double both their run time and their compilation.
"""

import operator
from typing import Any

import numba
import numpy as np
from numba import extending, types
from numba.core import cgutils


class BareArray(types.Type):  # type: ignore[misc]
    """What a C-contiguous array is inside a kernel: an address and a shape."""

    def __init__(self, array: Any) -> None:
        self.array = array
        super().__init__(f"bare({array})")


def bare_type(value: Any) -> Any:
    """Numba's type for a kernel's argument, with every array in it bare."""
    if isinstance(value, np.ndarray):
        return BareArray(types.Array(numba.from_dtype(value.dtype), value.ndim, "C"))
    if isinstance(value, tuple):
        return types.NamedTuple([bare_type(each) for each in value], type(value))
    return numba.typeof(value)


def mul(a: complex, b: complex) -> complex:
    """a · b for a complex a, by the school formula."""
    return a * b


def square(z: complex) -> float:
    """|z|²."""
    return z.real * z.real + z.imag * z.imag


def least(a: float, b: float) -> float:
    return a if a < b else b


def most(a: float, b: float) -> float:
    return a if a > b else b


class _Layout(extending.models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: BareArray) -> None:
        shape = types.UniTuple(types.intp, kind.array.ndim)
        super().__init__(
            manager, kind, [("data", types.CPointer(kind.array.dtype)), ("shape", shape)]
        )


def _unbox(kind: BareArray, python_object: Any, c: Any) -> Any:
    unboxed = c.unbox(kind.array, python_object)
    array = c.context.make_array(kind.array)(c.context, c.builder, unboxed.value)
    bare = cgutils.make_anonymous_struct(c.builder, [array.data, array.shape])
    return extending.NativeValue(bare, is_error=unboxed.is_error)


def _entry_type(kind: Any, index: Any) -> Any:
    """The type of kind[index], or None unless that is one entry of a bare array."""
    indices = index.types if isinstance(index, types.BaseTuple) else [index]
    whole = all(isinstance(each, types.Integer) and each.bitwidth == 64 for each in indices)
    fits = isinstance(kind, BareArray) and whole and len(indices) == kind.array.ndim
    return kind.array.dtype if fits else None


def _address(builder: Any, kind: BareArray, bare: Any, index: Any) -> Any:
    offset = index if kind.array.ndim == 1 else builder.extract_value(index, 0)
    for axis in range(1, kind.array.ndim):
        offset = builder.mul(offset, builder.extract_value(bare, [1, axis]), flags=["nsw"])
        offset = builder.add(offset, builder.extract_value(index, axis), flags=["nsw"])
    return builder.gep(builder.extract_value(bare, 0), [offset], inbounds=True)


def _get(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_address(builder, signature.args[0], *args))


def _set(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    value = context.cast(builder, args[2], signature.args[2], signature.args[0].array.dtype)
    builder.store(value, _address(builder, signature.args[0], *args[:2]))
    return context.get_dummy_value()


def _mul(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    fast = ["contract"]
    a, b = (builder.extract_value(args[0], part) for part in (0, 1))
    if isinstance(signature.args[1], types.Float):
        parts = [builder.fmul(part, args[1], flags=fast) for part in (a, b)]
    else:
        c, d = (builder.extract_value(args[1], part) for part in (0, 1))
        ac, bd, ad, bc = (
            builder.fmul(*pair, flags=fast) for pair in ((a, c), (b, d), (a, d), (b, c))
        )
        parts = [builder.fsub(ac, bd, flags=fast), builder.fadd(ad, bc, flags=fast)]
    return cgutils.make_anonymous_struct(builder, parts)


def _square(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    parts = (builder.extract_value(args[0], part) for part in (0, 1))
    return builder.fadd(*(builder.fmul(part, part) for part in parts))


def _chooser(comparison: str) -> Any:
    def choose(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(comparison, *args), *args)

    return choose


def _teach(function: Any, typer: Any, code: Any, *kinds: Any) -> None:
    extending.type_callable(function)(lambda _: typer)
    extending.lower_builtin(function, *kinds)(code)


extending.register_model(BareArray)(_Layout)
extending.unbox(BareArray)(_unbox)
extending.make_attribute_wrapper(BareArray, "shape", "shape")
_teach(operator.getitem, _entry_type, _get, BareArray, types.Any)
_teach(
    operator.setitem,
    lambda kind, index, _: types.none if _entry_type(kind, index) else None,
    _set,
    *(BareArray, types.Any, types.Any),
)
_teach(
    len,
    lambda kind: types.intp if isinstance(kind, BareArray) else None,
    lambda _, builder, __, args: builder.extract_value(args[0], [1, 0]),
    BareArray,
)
_teach(mul, lambda a, b: types.complex128, _mul, types.complex128, types.Number)
_teach(square, lambda z: types.float64, _square, types.complex128)
_teach(least, lambda a, b: types.float64, _chooser("<"), types.float64, types.float64)
_teach(most, lambda a, b: types.float64, _chooser(">"), types.float64, types.float64)
