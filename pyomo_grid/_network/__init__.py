"""Network data, meters, and the physics that joins them."""
