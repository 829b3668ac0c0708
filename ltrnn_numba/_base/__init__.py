"""What every layer needs: checks of input, limits of memory, safe writes and warnings."""
