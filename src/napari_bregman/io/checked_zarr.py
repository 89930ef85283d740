"""Zarr arrays whose damaged chunks give an error that names the store."""

from pathlib import Path
from typing import Any

import zarr
from zarr.storage import LocalStore

from .errors import reading


class _BloscStore(LocalStore):
    """Blosc trusts the length in its header, and reads past the end of a truncated chunk."""

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        chunk = await super().get(key, prototype, byte_range)
        is_metadata = Path(key).name.startswith((".z", "zarr.json"))
        if chunk is not None and byte_range is None and not is_metadata:
            stated = int.from_bytes(chunk[12:16].to_bytes(), "little")
            if len(chunk) < max(stated, 16):
                raise ValueError(f"chunk {key} is cut short")
        return chunk


class _NamingArray(zarr.Array):
    def __getitem__(self, selection: Any) -> Any:
        with reading(self.store.root):  # type: ignore[attr-defined]
            return super().__getitem__(selection)


def checked(array: Any) -> zarr.Array:
    # Shards end in a checksummed index, which gives truncation away.
    if array.shards is None and "blosc" in repr(array.compressors[-1:]).lower():
        store = _BloscStore(array.store.root, read_only=True)
        array = zarr.open_array(store, path=array.path, mode="r")
    return _NamingArray(array.async_array)
