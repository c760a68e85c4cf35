"""What every method runs on: batches of rows, the minute grid, jobs, threads and compilation."""
