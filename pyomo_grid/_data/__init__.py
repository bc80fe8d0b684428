"""The IEEE test systems, from the University of Washington's Power Systems Test Case Archive."""
