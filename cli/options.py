"""Arguments and options that several commands share."""

from typing import Annotated

import typer

NetworkArgument = Annotated[
    str,
    typer.Argument(
        metavar="NETWORK", help="A bundled name (ieee14), a MATPOWER case name, or a file."
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
