"""Numbers that hold one value for each run of a block, their maths, and compiling them."""
