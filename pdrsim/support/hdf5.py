"""Open an HDF5 file anywhere, and look for the other files and plug-ins that it may name."""

import errno
from pathlib import Path
from typing import Any

from pdrsim.support.errors import quote

# Deflate, shuffle, Fletcher's checksum, szip, n-bit, scale-offset and LZF come with h5py.
BUILT_IN_FILTERS = {1, 2, 3, 4, 5, 6, 32000}


def outside_reference(file: Any) -> str | None:
    """What in the file reaches outside it, if anything does. No data is read."""
    import h5py

    links: list[tuple[bytes, int]] = []
    file.id.links.visit(lambda name, link: links.append((name, link.type)), info=True)
    for name, kind in links:
        label = quote(name.decode(errors="replace"))
        if kind not in (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT):
            return f"{label} is a link to another file"
        if kind == h5py.h5l.TYPE_HARD and isinstance(item := file[name], h5py.Dataset):
            storage = item.id.get_create_plist()
            if storage.get_external_count() or storage.get_layout() == h5py.h5d.VIRTUAL:
                return f"{label} is stored in another file"
            filters = {storage.get_filter(n)[0] for n in range(storage.get_nfilters())}
            if filters - BUILT_IN_FILTERS:
                return f"{label} needs a filter plug-in"
    return None


def open_file(path: Path, mode: str, **options: Any) -> Any:
    """Some Lustre and NFS mounts have no locks. A commit, not a lock, keeps a reader safe."""
    import h5py

    try:
        return h5py.File(path, mode, **options)
    except OSError as error:
        if error.errno != errno.ENOLCK and f"errno = {errno.ENOLCK}" not in str(error):
            raise
        return h5py.File(path, mode, locking=False, **options)
