"""The part of each data set that the paper's pictures show."""

import numpy as np


def _bands(cube):
    return cube[..., [share * cube.shape[2] // 8 for share in (7, 4, 1)]]


def _twenty_faces(faces):
    people = faces[:, :, 0, :20]
    rows = np.split(people[..., : people.shape[2] // 4 * 4], 4, axis=2)
    return np.vstack([np.hstack(np.moveaxis(row, 2, 0)) for row in rows])


_PARTS = {
    "hsi": _bands,
    "video": lambda video: video[..., video.shape[3] // 2],
    "faces": _twenty_faces,
    "mri": lambda volume: np.rot90(volume[..., volume.shape[2] // 2]),
}


def of(name, array, original):
    """Return an 8-bit picture of `array`, as bright as that of the `original` of the set `name`."""
    part = _PARTS[name]
    white = np.percentile(part(original), 99.5, axis=(0, 1) if name == "hsi" else None)
    return np.round(255 * np.clip(part(array) / white, 0, 1)).astype(np.uint8)
