"""Which pairs are compared: rules, their automatic choice, and what they lose."""
