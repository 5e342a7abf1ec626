"""Reading the files that people have: text in any encoding, TOML, and tables of numbers."""
