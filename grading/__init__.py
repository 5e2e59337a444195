"""Batteries, their evidence, and the grades drawn from it."""
