"""File readers, loaders for the NCHS surveys, and the bundled examples."""
