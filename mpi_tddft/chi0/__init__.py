"""The response of independent electrons: states, electron-hole pairs and their poles."""
