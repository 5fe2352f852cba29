"""From the known members of sets to a ranking of the other nodes."""
