"""All-electron atoms, pseudopotentials and basis generation."""
