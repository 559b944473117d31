"""Integrate an ordinary differential equation, up to a time or an event."""
