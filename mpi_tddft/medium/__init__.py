"""A dielectric round the particle: its cavity, and what that does to the kernel and to the drives."""
