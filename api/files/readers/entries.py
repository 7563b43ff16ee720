"""This is the grammar of one entry. Every format's text goes through it, and it can only do arithmetic.

    sum     = product {("+" | "-") product}
    product = signed {["*" | "/"] signed}
    signed  = {"+" | "-"} atom ["^" signed]
    atom    = number | constant | "√" atom | function group | group
    group   = "(" sum ["," sum] ")"              a pair is (real, imaginary); functions may use [ ]

What programming languages read differently, such as 1/2i and 2^3^2, is refused.
"""

import cmath
import re
from collections.abc import Callable

from loslap.base.errors import LoslapError

MAX_LENGTH = 20_000
MAX_DEPTH = 40

DECIMAL = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)"
NUMBER = rf"{DECIMAL}(?:[eE][-+]?[0-9]++)?+"
UNIT = r"(?:im|[ijIJ])"

CONSTANTS: dict[str, complex] = {
    **dict.fromkeys(("i", "j", "im", "\N{DOUBLE-STRUCK ITALIC SMALL I}"), 1j),
    **dict.fromkeys(("pi", "π"), cmath.pi),
    **dict.fromkeys(("e", "\N{SCRIPT SMALL E}"), cmath.e),
}
FUNCTIONS: dict[str, Callable[[complex], complex]] = {
    "sqrt": cmath.sqrt,
    "exp": cmath.exp,
    "cos": cmath.cos,
    "sin": cmath.sin,
    "tan": cmath.tan,
    "acos": cmath.acos,
    "asin": cmath.asin,
    "atan": cmath.atan,
    "cis": lambda angle: cmath.exp(1j * angle),
    "cispi": lambda turns: cmath.exp(1j * cmath.pi * turns),
    **dict.fromkeys(("complex", "complex64", "complex128", "float32", "float64"), complex),
}
NOT_FINITE = re.compile(r"(?<![a-z])(?:nan|(?:complex)?inf(?:inity)?|indeterminate)(?:im|[ij])?\b|∞", re.I)

_PLAIN = re.compile(rf"(\()?([-+]?{NUMBER})(?: *+([-+]) *+({NUMBER})[ *]?{UNIT}|(?(1),([-+]?{NUMBER})))?(?(1)\))")
# This matches 0.707(3), 0.707 ± 0.003 and (7.07 ± 0.03)e-1, of which only the value is kept.
_UNCERTAIN = re.compile(
    rf"(?<![\w.])({DECIMAL})(?:\({DECIMAL}\)| \([0-9]+\))"
    rf"|\(([-+]?{DECIMAL}) *(?:±|\+/?-) *{DECIMAL}\)(?=e[-+]?[0-9])"
    rf"|(?<=[\w.)]) *(?:±|\+/-|\\pm|\+-(?= *{NUMBER}%? *\)?$)) *{NUMBER}%?(?= *(?:[-+)]|$))"
)
_UNIT_FIRST = re.compile(rf"(?:(?<=[-+ (])|^(?=. ?[0-9]*\.))[ijIJ] ?({NUMBER})")  # A bare i0 is a label.
_TOKEN = re.compile(
    rf"""(?P<space>\s*+)(?:
        (?P<mantissa>{DECIMAL})(?:`+[0-9.]*)?(?:(?:[edf]|\*\^)(?P<exponent>[-+]?[0-9]+))?
      | (?:(?:np|numpy|c?math|sp|sympy)\.|%)?(?P<name>[a-z_][a-z0-9_]*)(?:\(\))?
      | \.?(?P<sign>\*\*|//|\S))""",
    re.X | re.I,
)
_SAME_SIGN = {"**": "^", "//": "/", **dict.fromkeys("\N{MULTIPLICATION SIGN}·⋅", "*")}
DATE = re.compile(r"[0-9]+([-/])[0-9]+\1[0-9]{4}|[0-9]{4}([-/])[0-9]+\2[0-9]+")


def parse_entry(text: str) -> complex:
    """Returns the finite number that `text` spells. An error gives the cause, and the caller adds the place."""
    if plain := _PLAIN.fullmatch(text):  # Nearly every entry of a large file is this plain, and needs no parser.
        _, real, sign, imaginary, second = plain.groups()
        value = complex(float(real), float(sign + imaginary if sign else second or 0))
    else:
        value = _evaluate(text.replace("\N{MINUS SIGN}", "-").strip())
    if not cmath.isfinite(value):
        raise LoslapError("it is too large")
    return value


def is_entry(text: str) -> bool:
    try:
        parse_entry(text)
    except LoslapError:
        return False
    return True


def _evaluate(text: str) -> complex:
    if not text:
        raise LoslapError("it is empty (write 0 for zero)")
    if len(text) > MAX_LENGTH:
        raise LoslapError(f"it is longer than {MAX_LENGTH:,} characters")
    if NOT_FINITE.search(text):
        raise LoslapError("it is not finite")
    if DATE.fullmatch(text):
        raise LoslapError("it is a date")
    parser = _Parser(_UNIT_FIRST.sub(r"\1i", _UNCERTAIN.sub(r"\1\2", text)))
    try:
        value = parser.sum(0)
    except ZeroDivisionError:
        raise LoslapError("it divides by zero") from None
    except OverflowError:
        raise LoslapError("it is too large") from None
    parser.expect("")
    return value


def _on_principal_branch(function: Callable[[complex], complex], value: complex) -> complex:
    try:
        return function(value + 0j)  # Adding zero clears a -0, with which sqrt(-1) would be -i.
    except ValueError:
        raise LoslapError("it is not finite") from None


class _Parser:
    """The parser has a method for each rule of the grammar.

    It computes as it goes, in floating point, so that no entry takes long.
    """

    def __init__(self, text: str) -> None:
        self.tokens = _TOKEN.finditer(text)
        self.token = ""
        self.ends_open = False  # The last factor was a power or a square root, with no bracket to end it.
        self.advance()

    def advance(self) -> str:
        """Step to the next token, which is "" at the end, and return the one passed."""
        passed, match = self.token, next(self.tokens, None)
        self.is_number = bool(match and match["mantissa"])
        self.after_space = bool(match and match["space"])
        if match is None:
            self.token = ""
        elif self.is_number:
            self.token = match["mantissa"] + (f"e{match['exponent']}" if match["exponent"] else "")
        else:
            self.token = (match["name"] or "").lower() or _SAME_SIGN.get(match["sign"], match["sign"])
        return passed

    def expect(self, token: str) -> None:
        if self.token != token:
            raise self.unexpected()
        self.advance()

    def unexpected(self) -> LoslapError:
        if not self.token:
            return LoslapError("it ends too soon")
        if self.token[0].isalpha() and not self.starts_factor():
            return LoslapError(f"the name {self.token[:30]!r} is unknown")
        return LoslapError(f"{self.token[:30]!r} is out of place")

    def starts_factor(self) -> bool:
        return self.token in CONSTANTS or self.token in FUNCTIONS or self.token in ("(", "√")

    def sum(self, depth: int) -> complex:
        value = self.product(depth)
        while self.token in ("+", "-"):
            spaced, sign = self.after_space, self.advance()
            starts_entry = spaced and not self.after_space and depth == 0
            term = self.product(depth)
            if starts_entry and term.real and not term.imag:
                raise LoslapError("it may be one entry or two (add a separator, or remove the space)")
            value = value + term if sign == "+" else value - term
        return value

    def product(self, depth: int) -> complex:
        value, operator = self.signed(depth), "*"
        while self.token in ("*", "/") or self.starts_factor():
            if self.token in ("*", "/"):
                operator = self.advance()
            elif not self.after_space and (operator == "/" or self.ends_open):
                raise LoslapError(f"what {self.token!r} multiplies is ambiguous (add brackets or a *)")
            else:
                operator = "*"
            factor = self.signed(depth)
            value = value / factor if operator == "/" else value * factor
        return value

    def signed(self, depth: int, is_exponent: bool = False) -> complex:
        negative = False
        while self.token in ("+", "-"):
            negative ^= self.advance() == "-"
        is_square_root = self.token == "√"
        value = self.atom(depth)
        self.ends_open = is_square_root
        if self.token == "^":
            if is_exponent:
                raise LoslapError("a power of a power is ambiguous without brackets")
            self.advance()
            exponent = self.signed(depth, is_exponent=True)
            value = _on_principal_branch(lambda base: base**exponent, value)
            self.ends_open = True
        return -value if negative else value

    def atom(self, depth: int) -> complex:
        if depth > MAX_DEPTH:
            raise LoslapError(f"it nests more than {MAX_DEPTH} deep")
        if self.is_number:
            return complex(float(self.advance()))
        if not self.starts_factor():
            raise self.unexpected()
        if self.token == "(":
            return self.group(depth)
        name = self.advance()
        if name in CONSTANTS:
            return complex(CONSTANTS[name])
        if name == "√":
            return _on_principal_branch(cmath.sqrt, self.atom(depth + 1))
        return _on_principal_branch(FUNCTIONS[name], self.group(depth, name.startswith("complex")))

    def group(self, depth: int, may_be_pair: bool = True) -> complex:
        opener, closer = "[]" if self.token == "[" else "()"
        self.expect(opener)
        value = self.sum(depth + 1)
        if may_be_pair and self.token == ",":
            self.advance()
            imaginary = self.sum(depth + 1)
            if value.imag or imaginary.imag:
                raise LoslapError("both parts of a (real, imaginary) pair must be real")
            value = complex(value.real, imaginary.real)
        self.expect(closer)
        return value
