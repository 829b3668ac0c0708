"""One description of the data, whichever way it came in: its columns, schema, axes and cells."""
