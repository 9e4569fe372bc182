"""Files that mission design programs write: STK and GMAT."""
