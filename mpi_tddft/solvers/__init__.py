"""Dyson's equation, and three ways to solve it."""
