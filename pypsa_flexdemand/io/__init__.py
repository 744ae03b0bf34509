"""Read and write case folders and other tools' networks."""
