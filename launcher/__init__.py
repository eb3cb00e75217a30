"""The code behind `./run`. It uses only the standard library, and is no part of the installed package."""
