"""What a spectrum is made of: partials, transitions, densities, peaks, Mie theory and plots."""
