"""The circuit model of the antenna and its fit to measurements. No I/O."""
