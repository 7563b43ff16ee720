"""This module lays out tables for a terminal."""


def aligned(rows: list[list[str]]) -> str:
    """Returns the rows as lines, with each column as wide as it must be and aligned on the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)
