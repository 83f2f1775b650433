"""Turns what the loop knows into answers about the user's own nodes."""
