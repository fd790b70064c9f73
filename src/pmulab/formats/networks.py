"""Networks from any supported source. Readers are imported only when a file needs them."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from pmulab.errors import InputError, InputWarning
from pmulab.formats.locate import BUNDLED_NETWORKS, locate_network, network_name

if TYPE_CHECKING:
    from pmulab.formats.draft import Draft
    from pmulab.network.model import Network

__all__ = ["BUNDLED_NETWORKS", "load_network", "locate_network"]


def load_network(source: str | Path, base_folder: Path | None = None) -> Network:
    """Read a bundled network, a MATPOWER case by name, or a file (relative to `base_folder`).

    Whatever was approximated or left out is in `Network.notes`, and issued as an `InputWarning`.
    """
    from pmulab.formats.builder import build_network

    files = locate_network(source, base_folder)
    network = build_network(_read(files), network_name(files))
    for note in network.notes:
        warnings.warn(f"{network.name}: {note}", InputWarning, stacklevel=2)
    return network


def _read(files: tuple[Path, ...]) -> Draft:
    from pmulab.formats.network_tables import read_network_files

    if len(files) > 1:
        return read_network_files(files)
    raise InputError("this is not a network in a format that pmulab reads", file=files[0])
