"""Emulators of stage controllers, one file per protocol."""
