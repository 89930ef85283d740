"""A file to an array with axes, spacing and units, and back."""

from .formats import READABLE, WRITABLE, split_suffix
from .image import Image
from .reading import can_read, read
from .writing import recipe_path, write

__all__ = [
    "READABLE",
    "WRITABLE",
    "Image",
    "can_read",
    "read",
    "recipe_path",
    "split_suffix",
    "write",
]
