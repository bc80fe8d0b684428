"""Pyomo components held as arrays.

Our plug-ins read the arrays. Anything else that looks inside a component gets ordinary Pyomo
objects, made at that moment, and from then on those objects are what counts.
"""
