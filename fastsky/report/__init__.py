"""One self-contained HTML page on the sky of one or many stations."""
