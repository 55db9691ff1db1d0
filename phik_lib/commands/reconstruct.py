"""`cobiphik reconstruct`: a field and its uncertainty from an ensemble and a table of sensors."""

from pathlib import Path
from typing import Any

import click

from phik_lib.commands._options import ensemble_options

_FILE = click.Path(path_type=Path)
MAX_SUGGESTIONS = 1_000


@click.command(short_help="Estimate a field from simulations and sensor readings.")
@click.argument("ensemble", nargs=-1, required=True)
@click.argument("sensors", type=_FILE)
@click.option("-o", "--output", type=_FILE, help="Write the field: .nc, .npz, .csv or .vtu.")
@click.option("--plot", type=_FILE, help="Draw the field and its uncertainty: .png, .pdf or .svg.")
@click.option("--report", type=_FILE, help="Write each sensor's check and the suggestions: .csv.")
@click.option(
    "--method",
    type=click.Choice(["calibrated", "phik", "cophik", "kriging"], case_sensitive=False),
    default="calibrated",
    show_default=True,
    help="The model.",
)
@click.option(
    "--level",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.95,
    show_default=True,
    help="The probability between lower and upper.",
)
@click.option(
    "--suggest",
    type=click.IntRange(0, MAX_SUGGESTIONS),
    metavar="K",
    default=0,
    help="Suggest where to put K more sensors.",
)
@click.option(
    "--criterion",
    type=click.Choice(["variance", "integrated"]),
    help="Suggest by the largest variance, or by its drop over the field (better, but slower).  "
    "[default: integrated up to 10,000 points and 100 sensors]",
)
@click.option(
    "--noise",
    type=click.FloatRange(min=0),
    metavar="STD",
    help="The standard deviation of readings for which the table gives none.",
)
@click.option("--value-column", metavar="NAME", help="The readings, if several columns could be.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The table's decimal mark.")
@click.option("--encoding", metavar="NAME", help="The table's code page, such as cp1251.")
@ensemble_options
@click.option(
    "--low", metavar="COARSE", help="The coarse ensemble; ENSEMBLE is then the fine runs."
)
@click.option("--runs", type=_FILE, help="The file that cobiphik select wrote for COARSE.")
@click.option("--in-order", is_flag=True, help="The fine runs are in the order of --runs.")
def reconstruct(**options: Any) -> None:
    """Estimate a field from an ENSEMBLE of simulations and the readings in SENSORS.

    ENSEMBLE is a NetCDF, .npz or .mat file, or one file for each run (a list, a folder or a
    pattern; mesh formats too). SENSORS is a CSV or TSV table with a column for each coordinate,
    value, and optionally noise and name.

    \b
      cobiphik reconstruct ensemble.nc sensors.csv -o field.nc --plot field.png --suggest 5
    """
    if (options["low"] is None) != (options["runs"] is None):
        raise click.UsageError("--low and --runs go together; cobiphik select writes the second")
    if options["in_order"] and options["low"] is None:
        raise click.UsageError("--in-order needs --low and --runs")

    from phik_lib.commands._reconstruct import run

    run(**options)
