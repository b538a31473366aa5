"""The audit loop: draw links, review them, and keep the labels."""
