"""Writes fields.xdmf: the temperature, and each surface's h and flux, on the mesh, for ParaView."""

import copy
from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.physics.balance import Balance
from inverse_fem.physics.elements.space import Space
from inverse_fem.physics.trajectory import Trajectory
from inverse_fem.runtime.parallel import largest
from inverse_fem.runtime.stack import dolfinx

_MOST_VALUES, _FEWEST_INSTANTS, _MOST_INSTANTS = 2_000_000, 5, 60
_QUANTITIES = ("h", "flux")


def fields_bytes(balance: Balance, instants: int) -> int:
    """Return an upper bound on the size of the files."""
    space = balance.space
    fields = 1 + sum(map(len, _field_names(balance).values()))
    nodes = max(space.size, space.domain.mesh.geometry.index_map().size_global)
    return 220 * space.domain.cell_count + (8 * nodes + 3000) * (3 + fields * _instants_written(space, instants))


def write_fields(path: Path, trajectory: Trajectory, instants: int) -> dict[str, str]:
    """Write evenly spaced instants, few enough that the file stays small. Every rank must call this.

    Returns the name of each field by its name in the HDF5 file, for `make_portable`.
    """
    space, balance = trajectory.model.space, trajectory.model.balance
    chosen = set(np.linspace(0, instants - 1, _instants_written(space, instants)).round())
    names = _field_names(balance)
    stored: dict[str, str] = {}
    # XDMF holds values only at the mesh's own nodes.
    on_mesh = dolfinx.fem.Function(dolfinx.fem.functionspace(space.domain.mesh, ("Lagrange", space.domain.order)))
    with dolfinx.io.XDMFFile(space.comm, path, "w") as file:
        file.write_mesh(space.domain.mesh)
        for instant, time, state in trajectory.observed():
            if instant not in chosen:
                continue
            for number, (name, values) in enumerate(_fields(balance, names, time, state[: space.owned]).items()):
                function = space.function(values, name)
                if space.order != space.domain.order:
                    on_mesh.interpolate(function)
                    function = on_mesh
                # A surface's name may hold characters that mean something in a path of HDF5.
                function.name = name if name in ("T", *_QUANTITIES) else f"field_{number}"
                stored[function.name] = name
                file.write_function(function, time)
    return stored


def make_portable(path: Path, names: Mapping[str, str]) -> None:
    """Rewrite DOLFINx's XML as one time series that holds every field and states its mesh at each instant.

    DOLFINx writes a series for each field and refers to the mesh by XInclude, on which VTK's reader crashes.
    """
    tree = ElementTree.parse(path)
    domain = tree.getroot()[0]
    mesh, *series = domain
    domain.clear()
    merged = ElementTree.SubElement(domain, "Grid", Name="fields", GridType="Collection", CollectionType="Temporal")
    for grids in zip(*series, strict=True):
        instant = ElementTree.SubElement(merged, "Grid", Name="body", GridType="Uniform")
        instant.extend([*copy.deepcopy(mesh), *grids[0].findall("Time")])
        for attribute in (attribute for grid in grids for attribute in grid.findall("Attribute")):
            attribute.set("Name", names[attribute.attrib["Name"]])
            instant.append(attribute)
    for item in domain.iter("DataItem"):
        if "Int" not in item.get("NumberType", ""):
            item.set("Precision", "8")  # XDMF's default is single precision
    ElementTree.indent(tree)
    tree.write(path, encoding="utf-8", xml_declaration=True)


def _instants_written(space: Space, instants: int) -> int:
    return min(int(np.clip(_MOST_VALUES // space.size, _FEWEST_INSTANTS, _MOST_INSTANTS)), instants)


def _field_names(balance: Balance) -> dict[tuple[int, str], list[str]]:
    """Name the fields into which each quantity of each exchange goes, by the exchange's index and the quantity.

    Each has a field of its own, such as `front.h`. A plain `h` joins them only if no node belongs to two.
    """
    names = {}
    for quantity in _QUANTITIES:
        owners = {index: own for index, own in enumerate(balance.exchanges) if quantity in own.inputs}
        sources = {index for index, own in owners.items() if own.name.endswith(".source")}
        claims = np.zeros(balance.space.owned)
        for index in owners.keys() - sources:
            claims[owners[index].nodes] += 1
        joined = [quantity] if largest(balance.space.comm, claims) <= 1 else []
        for index, own in owners.items():
            names[index, quantity] = [own.name] if index in sources else [f"{own.name}.{quantity}", *joined]
    return names


def _fields(
    balance: Balance, names: Mapping[tuple[int, str], list[str]], time: float, temperature: Array
) -> dict[str, Array]:
    """Return the values at this rank's nodes. A surface's field is 0 off that surface."""
    fields = {"T": temperature}
    for (index, quantity), targets in names.items():
        exchange = balance.exchanges[index]
        value = exchange.inputs[quantity].at(time, temperature[exchange.nodes]).value
        for name in targets:
            fields.setdefault(name, np.zeros(len(temperature)))[exchange.nodes] = value
    return fields
