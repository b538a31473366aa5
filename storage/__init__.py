"""Users' files, the stage store and the results database."""
