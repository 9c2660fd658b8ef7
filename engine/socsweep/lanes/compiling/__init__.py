"""What `jit.py` rests on: the cache on disk, and a quicker compiler for inlined functions."""
