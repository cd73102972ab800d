"""`estimate`'s search in white noise, compiled whole for small records, with the tests that say if it is enough."""
