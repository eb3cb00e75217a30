"""What drives the electrons: light, a beam, and point emitters."""
