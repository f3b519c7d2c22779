"""Files and objects in, batches out."""
