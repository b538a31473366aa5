"""Exchangeable linkage errors: Chambers et al. (2009), and Kim and Chambers (2013)."""
