"""Step 1 of `estimate`'s loop, compiled whole for stacks of small records, with the tests that say if it is enough."""
