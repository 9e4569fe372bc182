"""From a `[sweep]` table to columns of cases."""
