"""MATPOWER's .m files, read without running them."""
