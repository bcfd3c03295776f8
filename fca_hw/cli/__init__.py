"""The `fca` command. Modules here import heavy libraries inside their functions."""
