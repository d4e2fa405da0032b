"""A figure that a notebook shows, whether or not pyplot has been set up there."""

import io

from matplotlib.figure import Figure


class ShownFigure(Figure):
    def png(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", pil_kwargs={"compress_level": 3})
        return image.getvalue()

    _repr_png_ = png
