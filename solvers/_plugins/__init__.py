"""The Pyomo side of the solvers: model to arrays, and solution back to the model."""
