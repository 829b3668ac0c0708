"""Keep each finished cell of an experiment on disk, so that a second run resumes."""

import json
from pathlib import Path

import numpy as np


class Record:
    """The rows of one experiment, as lines of JSON, with their pictures in a folder beside them."""

    def __init__(self, path: Path):
        self.path, self.rows, self.views = path, [], path.with_suffix("")
        self.views.mkdir(parents=True, exist_ok=True)
        for line in path.read_text().splitlines() if path.exists() else ():
            try:
                self.rows.append(json.loads(line))
            except json.JSONDecodeError:
                continue  # The run was stopped while it wrote this line.

    def cell(self, measure, **key):
        """Return the row for `key`, and call `measure` for its figures only if there is none."""
        for row in self.rows:
            if key.items() <= row.items():
                return row
        row = key | measure()
        if "view" in row:
            name = "-".join(map(str, key.values())) + ".npy"
            np.save(self.views / name, row["view"])
            row["view"] = name
        with self.path.open("a") as file:
            file.write("\n" + json.dumps(row))
        self.rows.append(row)
        return row

    def view(self, row):
        """Return the picture of a row."""
        return np.load(self.views / row["view"])
