"""What a fit holds and answers, and how it is saved."""
