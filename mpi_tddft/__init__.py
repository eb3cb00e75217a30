"""Optical response of metal clusters by linear-response TDDFT with numerical atomic orbitals."""
