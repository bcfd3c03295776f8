"""All that is Qt. Widgets read the view model in `refresh`, and call it on input."""
