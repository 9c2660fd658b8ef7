"""The result format: whole results, shards, saved chunks and multiruns."""
