"""The prior on f and on c: its algebra, its defaults, and choosing it from the labels."""
