"""The posterior of a random walk behind a series of counts."""
