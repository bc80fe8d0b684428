"""Studies that run several solves and set them side by side."""
