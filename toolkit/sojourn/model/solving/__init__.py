"""Driving the engines: from one structure's assemblies to its results."""
