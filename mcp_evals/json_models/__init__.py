"""What operations return: the models behind `--json`, the text reports and the dashboard."""
