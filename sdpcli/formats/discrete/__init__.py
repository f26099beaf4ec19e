"""QUBOs and set covers."""
