"""The one reader of tables in text, which traces, distributions and matrices share."""
