"""Images, stacks of images and NumPy arrays, as values on a grid."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subdiffx.runtime.errors import InputError

GRID_SUFFIXES = (".npy", ".png", ".tif", ".tiff")


def read_grid(path: Path) -> NDArray[Any]:
    """The values, indexed by x, y and z, in the file's own number type.

    An array is taken as it is. An image stands as it is seen, with x to the right and y upwards,
    and its pages go along z.
    """
    try:
        values = _read_array(path) if path.suffix.lower() == ".npy" else _read_image(path)
    except InputError:
        raise
    except Exception as error:  # damaged files raise nearly anything in Pillow and NumPy
        raise InputError(f"cannot read {path}: {error or type(error).__name__}") from None
    if values.dtype.kind not in "biuf":
        raise InputError(f"{path} must hold real numbers, not {values.dtype}")
    if not (1 <= values.ndim <= 3 and values.size):
        raise InputError(f"{path} must have 1 to 3 axes and a value, not the shape {values.shape}")
    if not (finite := np.isfinite(values)).all():
        place = tuple(np.argwhere(~finite)[0].tolist())
        raise InputError(f"{path} holds {values[place]} at the index {list(place)}")
    kind = np.uint8 if values.dtype.kind == "b" else values.dtype.newbyteorder("=")
    return np.ascontiguousarray(values, dtype=kind)


def _read_array(path: Path) -> NDArray[Any]:
    with path.open("rb") as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def _read_image(path: Path) -> NDArray[Any]:
    from PIL import Image, ImageSequence

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of odd tags, which microscopes write
        with Image.open(path) as image:
            pages = [_grey_levels(path, page) for page in ImageSequence.Iterator(image)]
    if len({page.shape for page in pages}) > 1:
        raise InputError(f"the pages of {path} differ in size, so they make no stack")
    stack = np.array(pages)[:, ::-1].transpose()
    return stack if len(pages) > 1 else stack[:, :, 0]


def _grey_levels(path: Path, page: Any) -> NDArray[Any]:
    if page.mode == "P":
        # A palette of greys is a grey image. One of colours only displays the stored labels.
        colours = np.asarray(page.convert("RGB"))
        return colours[..., 0] if (colours == colours[..., :1]).all() else np.array(page)
    values = np.array(page)
    if values.ndim == 2:
        return values
    bands = page.getbands()
    if "A" in bands and (values[..., -1] < 255).any():
        raise InputError(f"{path} is partly transparent; save it as a greyscale image")
    colours = values[..., :-1] if "A" in bands else values
    if (colours != colours[..., :1]).any():
        raise InputError(f"{path} is in colour; save the channel that you mean as greyscale")
    return colours[..., 0]
