"""The benchmark. Each section prints a Markdown table for docs/performance.md."""

import click
import experiments
import large
import limits
import speed

SECTIONS = {
    "speed": speed.whole_distribution,
    "between": speed.sizes_between,
    "small": speed.small_jobs,
    "plans": speed.plans,
    "start": speed.start_up,
    "profile": limits.profile,
    "noise": experiments.beside_perceval,
    "overheads": experiments.overheads,
    "streaming": large.streaming,
    "memory": large.memory,
}


@click.command(help=f"Run SECTIONS, by default all: {', '.join(SECTIONS)}.")
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)), metavar="[SECTIONS]...")
def main(sections: tuple[str, ...]) -> None:
    for name in sections or SECTIONS:
        print(f"\n## {name}\n", flush=True)
        SECTIONS[name]()


if __name__ == "__main__":
    main()
