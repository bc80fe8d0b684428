"""State estimation: build a model, solve it, and judge the readings."""
