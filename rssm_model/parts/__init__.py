"""Cuts a line's claims into parts."""
