"""From an engine's estimates to the claims of a certificate."""
