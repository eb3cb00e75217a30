"""What laboratories measure: spectra, dielectric tables, and Mie's sphere from them."""
