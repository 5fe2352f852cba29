"""From probabilities to decisions: lists, totals, explanations, and what the labels miss."""
