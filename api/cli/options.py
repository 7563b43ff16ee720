"""These functions parse the values of options that list conditions, modes or probabilities."""

import re

from loslap.base.errors import LoslapError

_NUMBER = "[0-9]{1,9}"
_CONDITION = re.compile(rf"({_NUMBER}(?:\+{_NUMBER})*)=(?:({_NUMBER})|({_NUMBER})?(?:\.\.|:)({_NUMBER})?)")
_MODES = re.compile(rf"({_NUMBER})(?:-([0-9]{{1,4}}))?")


def parse_postselect(texts: tuple[str, ...]) -> dict[tuple[int, ...], tuple[int, int | None]]:
    """Returns {modes: (fewest, most photons)} from rules such as 4=0 and 0+1=1..2. An open upper end is None."""
    conditions: dict[tuple[int, ...], tuple[int, int | None]] = {}
    for text in (part for given in texts for part in given.split(",")):
        match = _CONDITION.fullmatch(text.replace(" ", ""))
        if not match:
            raise LoslapError(
                f"cannot read --postselect {text}: write 4=0 for a herald, 0+1=1 for a group's total, "
                "and 0+1=1..2 or 4=1.. for a range"
            )
        modes = tuple(map(int, match[1].split("+")))
        if modes in conditions:
            raise LoslapError(f"--postselect has two conditions on {match[1]}, which overlap: give one")
        high = match[2] or match[4]
        conditions[modes] = int(match[2] or match[3] or 0), int(high) if high else None
    return conditions


def parse_modes(text: str, option: str) -> list[int]:
    """Returns the modes in a list such as 0,1,4 or 0-3. An error names `option`."""
    modes: list[int] = []
    for part in text.replace(" ", "").split(","):
        match = _MODES.fullmatch(part)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise LoslapError(f"cannot read {option} {text}: list modes as in 0,1,4 or 0-3")
        modes += range(int(match[1]), int(match[2] or match[1]) + 1)
    return modes


def parse_chances(text: str, option: str) -> float | list[float]:
    """Returns one number, or a list if the text has commas. An error names `option`."""
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        raise LoslapError(f"cannot read {option} {text}: give a number such as 0.9, or a list: 0.9,0.8,0.85") from None
    return numbers if len(numbers) > 1 else numbers[0]


def parse_counts(text: str, option: str) -> int | list[int]:
    """Returns one whole number, or a list if the text has commas. An error names `option`."""
    if not re.fullmatch(rf"{_NUMBER}(,{_NUMBER})*", compact := text.replace(" ", "")):
        raise LoslapError(f"cannot read {option} {text}: give a whole number such as 2, or a list: 1,1,2")
    numbers = list(map(int, compact.split(",")))
    return numbers if len(numbers) > 1 else numbers[0]
