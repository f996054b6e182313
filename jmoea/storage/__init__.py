"""What is written to disk. The format is described in docs/storage.md."""
