"""The scripts behind the tables and figures in the docs. README.md says how to run them."""
