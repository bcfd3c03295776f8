"""What an experiment emits, the run file that keeps it, and its exports."""
