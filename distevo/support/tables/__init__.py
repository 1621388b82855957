"""Tables of numbers, as solvers, loggers and spreadsheets write them. What is unclear is an error at its line."""
