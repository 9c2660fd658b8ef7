"""From a config to a labelled result: design, chunks, backend, dataset, store."""
