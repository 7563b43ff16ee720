"""The benchmark. Each section prints a Markdown table for the manual."""

import backend
import batches
import choices
import click
import earlier
import estimates
import experiments
import large
import light
import limits
import noisy_networks
import permanents
import questions
import samples
import shortcuts
import speed
import structured

SECTIONS = {
    "speed": speed.whole_distribution,
    "between": speed.sizes_between,
    "small": speed.small_jobs,
    "plans": speed.plans,
    "start": speed.start_up,
    "profile": limits.profile,
    "noise": experiments.beside_perceval,
    "overheads": experiments.overheads,
    "light": light.real_light,
    "questions": questions.questions,
    "permanents": permanents.permanents,
    "samples": samples.samples,
    "structured": structured.ideal_light,
    "networks": noisy_networks.real_light,
    "shortcuts": shortcuts.shortcuts,
    "estimates": estimates.estimates,
    "earlier": earlier.beside_another_version,
    "streaming": large.streaming,
    "memory": large.memory,
    "batches": batches.many_matrices,
    "backend": backend.perceval_programs,
    "processor": backend.whole_processors,
    "choices": choices.choices,
}


@click.command(help=f"Run SECTIONS, by default all: {', '.join(SECTIONS)}.")
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)), metavar="[SECTIONS]...")
def main(sections: tuple[str, ...]) -> None:
    for name in sections or SECTIONS:
        print(f"\n## {name}\n", flush=True)
        SECTIONS[name]()


if __name__ == "__main__":
    main()
