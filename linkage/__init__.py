"""Clean, block, compare, score and assign."""
