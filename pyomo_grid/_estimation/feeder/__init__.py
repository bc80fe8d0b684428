"""A three-phase feeder behind the estimator."""
