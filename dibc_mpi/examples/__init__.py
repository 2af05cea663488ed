"""Generated inputs for the tutorials. No value in them was measured."""
