"""TIFF, with stacks and GeoTIFF, which needs the ``images`` extra."""
