"""The grammar of one entry."""

import cmath
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from loslap import LoslapError
from loslap.files.readers.entries import parse_entry

THIRD = complex(-0.5, math.sqrt(3) / 2)
HALF_ROOT = math.sqrt(0.5)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-i", -1j),
        ("1.-0.5J", 1 - 0.5j),
        ("0.5 -0.25j", 0.5 - 0.25j),
        ("0.5 + -0.25*I", 0.5 - 0.25j),
        ("0.5+i*0.25", 0.5 + 0.25j),
        ("0.5+i0.25", 0.5 + 0.25j),
        ("0.5 - j 2.5e-1", 0.5 - 0.25j),
        ("i0.5", 0.5j),
        ("0.5+-0.25i", 0.5 - 0.25j),
        ("0.707(3)", 0.707),
        ("-0.707 (12)", -0.707),
        ("7.07(3)e-1", 0.707),
        ("0.5(1)-0.25(2)i", 0.5 - 0.25j),
        ("0.707 ± 0.003", 0.707),
        ("0.707+/-0.003", 0.707),
        ("0.707 +- 3e-3", 0.707),
        ("(7.07±0.03)e-01", 0.707),
        ("(0.5±0.01) + (0.25±0.01)i", 0.5 + 0.25j),
        ("float64(3)", 3),
        ("1.5D-3", 0.0015),
        ("1.5f-3 + 2.0f0im", 0.0015 + 2j),
        ("1.5*^-3 I", 0.0015j),
        ("1.5`15.95*^-3 + 0.25` I", 0.0015 + 0.25j),
        ("1.5\u00d710^-3", 0.0015),
        ("\u22120.5", -0.5),
        ("1//2 + 1//4*im", 0.5 + 0.25j),
        ("1/sqrt(2)", HALF_ROOT),
        ("1./SQRT(2)", HALF_ROOT),
        ("1/√2", HALF_ROOT),
        ("2^-0.5", HALF_ROOT),
        ("(-I)/Sqrt[2]", -1j * HALF_ROOT),
        ("sqrt(2)i/2", 1j * HALF_ROOT),
        ("1j/np.sqrt(2)", 1j * HALF_ROOT),
        ("exp(2*pi*i/3)", THIRD),
        ("exp(2π*im/3)", THIRD),
        ("E^((2 I Pi)/3)", THIRD),
        ("1/2 E^(2 I Pi/3)", THIRD / 2),
        ("(-1)^(2/3)", THIRD),
        ("cispi(2/3)", THIRD),
        ("cos(2*PI()/3) + %i*sin(2*%pi/3)", THIRD),
        ("sqrt(-1)", 1j),
        ("sqrt(-1*1)", 1j),
        ("-2**2", -4),
        ("Complex[0.5, -0.25]", 0.5 - 0.25j),
        ("(0.5,-0.25)", 0.5 - 0.25j),
        ("np.complex128(0.5-0.25j)", 0.5 - 0.25j),
    ],
)
def test_spellings(text, value):
    assert parse_entry(text) == pytest.approx(value, abs=1e-15)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("9**9**9", "power of a power"),
        ("9^(9^9)", "too large"),
        ("1e999", "too large"),
        ("exp(1000)", "too large"),
        ("1/0", "divides by zero"),
        ("NaN + NaNi", "not finite"),
        ("-Inf", "not finite"),
        ("1/2i", "ambiguous"),
        ("1/2√2", "ambiguous"),
        ("e^2pi", "ambiguous"),
        ("√2i", "ambiguous"),
        ("0.6 -0.8", "one entry or two"),
        ("0.5 ± 0.5i", "out of place"),
        ("e^-i0.5", "ambiguous"),
        ("1 2", "out of place"),
        ("1.2.3", "out of place"),
        ("10⁻³", "out of place"),
        ("50%", "out of place"),
        ("1_000", "out of place"),
        ("sqrt(1, 2)", "out of place"),
        ("2031-12-21", "date"),
        ("0.5+", "ends too soon"),
        ("(1i, 2)", "must be real"),
        ("cos(theta)", "'theta' is unknown"),
        ("__import__('os')", "out of place"),
        pytest.param("(" * 999 + "1" + ")" * 999, "nests", id="brackets"),
        pytest.param("2^(" * 999 + "1" + ")" * 999, "nests", id="powers"),
        pytest.param("√" * 999 + "1", "nests", id="roots"),
        pytest.param("1+" * 20_000 + "1", "longer", id="long"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(LoslapError, match=cause):
        parse_entry(text)


@given(
    st.complex_numbers(allow_nan=False, allow_infinity=False),
    st.sampled_from(["i", "j", "im", "*I", " I", "*im"]),
    st.sampled_from(["e", "E", "D", "*^"]),
    st.sampled_from(["", " "]),
)
def test_every_double_comes_back_exactly(value, unit, exponent, space):
    real, imaginary = (repr(part).replace("e", exponent) for part in (value.real, abs(value.imag)))
    assert parse_entry(f"{real}{space}{'-' if value.imag < 0 else '+'}{space}{imaginary}{unit}") == value


def _compound(parts):
    """Pairs of a text and its value, the value computed alongside."""
    forms = [
        lambda a, b: (f"({a[0]} + {b[0]})", a[1] + b[1]),
        lambda a, b: (f"({a[0]}-{b[0]}*{a[0]})", a[1] - b[1] * a[1]),
        lambda a, b: (f"({a[0]}/4*{b[0]})", a[1] / 4 * b[1]),
        lambda a, b: (f"(-{a[0]}^2)", -(a[1] * a[1])),
        lambda a, b: (f"({a[0]} ({b[0]}))", a[1] * b[1]),
        lambda a, b: (f"(Exp[I Sqrt[2]] ({a[0]}))", cmath.exp(1j * math.sqrt(2)) * a[1]),
    ]
    return st.builds(lambda form, a, b: form(a, b), st.sampled_from(forms), parts, parts)


@given(st.recursive(st.sampled_from([("0.5", 0.5), ("i", 1j), ("pi", math.pi)]), _compound, max_leaves=6))
def test_arithmetic_follows_the_usual_precedence(expression):
    assert parse_entry(expression[0]) == pytest.approx(expression[1], rel=1e-9, abs=1e-9)


@given(st.lists(st.sampled_from([*"09.+-*/^()[], ie√`", "sqrt", "exp", "tan", "1e308", "**"]), max_size=12))
def test_any_text_gives_a_finite_number_or_a_refusal(tokens):
    try:
        value = parse_entry("".join(tokens))
    except LoslapError:
        return
    assert cmath.isfinite(value)
