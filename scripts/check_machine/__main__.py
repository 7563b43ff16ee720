"""Slow checks of runs on a hard-pressed machine. They need Linux."""

import importlib
import sys

import click

CHECKS = ("races", "peaks", "caps", "kills")


@click.command(help=f"Run one CHECK of {', '.join(CHECKS)}, on the cases whose names hold one of WORDS, or on all.")
@click.argument("check", type=click.Choice(CHECKS), metavar="CHECK")
@click.argument("words", nargs=-1)
def main(check, words):
    passed = importlib.import_module(check).check(lambda name: not words or any(word in name for word in words))
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    main()
