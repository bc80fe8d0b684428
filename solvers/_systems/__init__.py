"""A function with the linear system of its steps, each on the plain and the compiled path."""
