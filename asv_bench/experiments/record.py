"""Keep each finished cell of an experiment on disk, so that a second run resumes."""

import json
from pathlib import Path


class Record:
    """The rows of one experiment, as lines of JSON."""

    def __init__(self, path: Path):
        self.path, self.rows = path, []
        path.parent.mkdir(parents=True, exist_ok=True)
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
        with self.path.open("a") as file:
            file.write("\n" + json.dumps(row))
        self.rows.append(row)
        return row


def print_table(rows):
    """Print `rows` as Markdown as they come, and return them as a list."""
    printed = []
    for row in rows:
        if not printed:
            print("|", " | ".join(row), "|\n" + "|---" * len(row) + "|")
        cells = (f"{x:.4g}" if isinstance(x, float) else str(x) for x in row.values())
        print("|", " | ".join(cells), "|", flush=True)
        printed.append(row)
    return printed
