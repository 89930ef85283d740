"""Between images and napari's layers, without Qt: reader, writer, samples and results."""

from .demo import show_result

__all__ = ["show_result"]
