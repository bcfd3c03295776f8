"""Work off the event loop: the bench, searches and files, each on its own thread. No Qt."""
