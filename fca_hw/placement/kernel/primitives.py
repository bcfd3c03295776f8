"""Arithmetic that compiles to a few instructions each."""

from fca_hw.placement.kernel.compiling import inner


@inner
def scaled(z: complex, factor: float) -> complex:
    """z · factor, without first making the factor complex."""
    return complex(z.real * factor, z.imag * factor)


@inner
def square(z: complex) -> float:
    """|z|²."""
    return z.real * z.real + z.imag * z.imag


@inner
def least(a: float, b: float) -> float:
    """Unlike `min`, it gives b where a is NaN."""
    return a if a < b else b


@inner
def most(a: float, b: float) -> float:
    return a if a > b else b


@inner
def mul(a: complex, b: complex) -> complex:
    """a · b in a form that may use fused multiply-adds."""
    return complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)
