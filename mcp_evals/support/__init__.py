"""JSON, text, errors, pickling and child processes: tools that know nothing of evals."""
