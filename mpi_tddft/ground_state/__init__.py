"""Ground states: their data, the SIESTA reader and the built-in engine."""
