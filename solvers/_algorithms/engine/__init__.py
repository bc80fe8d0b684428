"""The one primal-dual loop, and the roles that it calls. docs/theory.md has the equations."""
