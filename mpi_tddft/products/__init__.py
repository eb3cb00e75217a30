"""The product basis: atom-centred and dominant products, and their projection."""
