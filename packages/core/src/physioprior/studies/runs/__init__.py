"""Planning a study's cells, running them, and storing and scoring their predictions."""
