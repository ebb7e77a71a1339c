"""A script that has VTK or Gmsh write a file anew, as numbered .vtu files or one .msh file in the working folder.

It runs in a process of its own, since these libraries print, keep global state, and may crash on a bad file.
It imports nothing of femspde, so that it starts fast. Usage: converter.py READER FILE
"""

import importlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np


def through_gmsh(path: str) -> None:
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    gmsh.open(path)
    gmsh.option.setNumber("Mesh.SaveAll", 1)
    gmsh.option.setNumber("Mesh.Binary", 1)
    gmsh.write("0.msh")


def through_vtk(reader_name: str, path: str) -> None:
    core, filters, xml = (importlib.import_module(f"vtkmodules.vtk{n}") for n in ("CommonCore", "FiltersCore", "IOXML"))
    log = core.vtkStringOutputWindow()
    core.vtkOutputWindow.SetInstance(log)
    module, name = reader_name.split(".")
    reader = getattr(importlib.import_module(f"vtkmodules.vtk{module}"), name)()
    (reader.SetCaseFileName if "EnSight" in name else reader.SetFileName)(path)
    reader.UpdateInformation()
    if "Exodus" in name:
        reader.SetApplyDisplacements(False)
        reader.SetGenerateObjectIdCellArray(False)
        reader.SetGenerateImplicitNodeIdArray(True)
        for part in (reader.ELEM_BLOCK, reader.SIDE_SET, reader.NODE_SET, reader.NODAL):
            reader.SetAllArrayStatus(part, 1)
        for part in (reader.ELEM_BLOCK, reader.SIDE_SET, reader.NODE_SET):
            for index in range(reader.GetNumberOfObjects(part)):
                reader.SetObjectStatus(part, index, 1)
    reader.Update()
    # VTK carries on after an error, with whatever it has read.
    if "ERROR" in log.GetOutput():
        sys.exit(log.GetOutput().partition("ERROR")[2].splitlines()[1].partition("): ")[2])
    leaves = list(_leaves(reader.GetOutputDataObject(0), ""))
    # These readers round the coordinates to single precision.
    if "Exodus" in name:
        _restore_coordinates([leaf for _, leaf in leaves], path)
    elif leaves and ("FLUENT" in name or "Tecplot" in name):
        bounds = np.array([leaf.GetBounds() for _, leaf in leaves]).reshape(-1, 3, 2)
        if np.abs(bounds).max() > 1000 * np.ptp(bounds, axis=(0, 2)).max():
            sys.exit("the mesh is too far from the origin for VTK's reader, which keeps only single precision")
    for number, (label, leaf) in enumerate(leaves):
        grid, writer = filters.vtkAppendFilter(), xml.vtkXMLUnstructuredGridWriter()
        grid.SetInputData(leaf)
        grid.SetOutputPointsPrecision(grid.DOUBLE_PRECISION)
        writer.SetInputConnection(grid.GetOutputPort())
        writer.SetFileName(f"{number}.vtu")
        writer.SetCompressorTypeToNone()
        writer.Write()
        Path(f"{number}.name").write_bytes(label if isinstance(label, bytes) else label.encode())


def _restore_coordinates(leaves: list[Any], path: str) -> None:
    import netCDF4
    from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy

    with netCDF4.Dataset(path) as file:
        listed = file.variables
        rows = (
            listed["coord"][:]
            if "coord" in listed
            else [listed[f"coord{x}"][:] for x in "xyz" if f"coord{x}" in listed]
        )
    points = np.pad(np.array(rows, float), ((0, 3 - len(rows)), (0, 0))).T
    for leaf in leaves:
        nodes = vtk_to_numpy(leaf.GetPointData().GetArray("ImplicitNodeId")) - 1
        leaf.GetPoints().SetData(numpy_to_vtk(points[nodes], deep=True))


def _leaves(data: Any, label: str) -> Iterator[tuple[str, Any]]:
    """The data sets in a tree of blocks, each with the nearest name above it."""
    if data is None:
        return
    if data.IsA("vtkMultiBlockDataSet"):
        for index in range(data.GetNumberOfBlocks()):
            yield from _leaves(data.GetBlock(index), data.GetMetaData(index).Get(data.NAME()) or label)
    elif data.IsA("vtkPartitionedDataSetCollection"):
        for index in range(data.GetNumberOfPartitionedDataSets()):
            yield from _leaves(data.GetPartitionedDataSet(index), data.GetMetaData(index).Get(data.NAME()) or label)
    elif data.IsA("vtkPartitionedDataSet"):
        for index in range(data.GetNumberOfPartitions()):
            yield from _leaves(data.GetPartition(index), label)
    elif data.GetNumberOfCells():
        yield label, data


if __name__ == "__main__":
    through_gmsh(sys.argv[2]) if sys.argv[1].startswith("gmsh") else through_vtk(*sys.argv[1:])
