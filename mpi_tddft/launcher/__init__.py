"""The code behind `./run`. It starts before anything is installed, so it uses only the standard library."""
