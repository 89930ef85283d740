"""What napari calls besides the widgets: readers, writers and samples."""

from .demo import show_result

__all__ = ["show_result"]
