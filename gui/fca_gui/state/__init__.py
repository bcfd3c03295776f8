"""What is known: settings, the bench as its events describe it, and the numbers. No Qt."""
