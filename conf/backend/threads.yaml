kind: threads
workers: null  # null for every core
