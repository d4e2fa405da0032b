"""Read an XDMF time series with VTK, the library behind ParaView's "XDMF Reader"."""

from types import SimpleNamespace

from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader


def read_snapshots(path):
    """One record per time, with `t`, `points`, `cells`, `sizes`, `u` and `region`."""
    reader = vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS())
    return [_snapshot(reader, t) for t in times]


def _snapshot(reader, t):
    reader.UpdateTimeStep(t)
    grid = reader.GetOutputDataObject(0)
    assert grid.IsA("vtkUnstructuredGrid"), "a time must be one grid, not several blocks"
    measure = vtkCellSizeFilter()
    measure.SetInputData(grid)
    measure.Update()
    size = ("Length", "Area", "Volume")[grid.GetCell(0).GetCellDimension() - 1]
    arrays = {
        "points": grid.GetPoints().GetData(),
        "cells": grid.GetCells().GetConnectivityArray(),
        "sizes": measure.GetOutput().GetCellData().GetArray(size),
        "u": grid.GetPointData().GetArray("u"),
        "region": grid.GetCellData().GetArray("region"),
    }
    found = {name: vtk_to_numpy(array).copy() for name, array in arrays.items()}
    found["cells"] = found["cells"].reshape(grid.GetNumberOfCells(), -1)
    return SimpleNamespace(t=t, **found)
