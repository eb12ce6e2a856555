"""NCHS's public-use files: finding them, and making survey designs of them."""
