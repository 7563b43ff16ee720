"""`loslap figures` draws the paper's comparisons of the methods."""

import click

from loslap.base.atomic import expanded


@click.command("figures", short_help="Draw the paper's comparisons of the methods.")
@click.option("--out", required=True, metavar="DIR", help="The folder for the pictures. It is made if need be.")
def command(out: str) -> None:
    """Draw the paper's four comparison figures from the cost models, with the plans at hand added.

    Each picture gets a .csv file with its numbers.
    """
    from loslap.pictures.figures import write_figures

    for picture in write_figures(expanded(out)):
        click.echo(f"Wrote {picture} and {picture.with_suffix('.csv').name}")
