"""The real env: stepping it, numbering its states, and deciding whether to trust its table."""
