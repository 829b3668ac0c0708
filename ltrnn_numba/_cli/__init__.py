"""The ``ltrnn`` command."""
