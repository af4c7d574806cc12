"""The pages of the dashboard, and a run as one HTML file."""
