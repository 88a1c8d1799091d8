"""What a run tells its user: report.html, scores.csv and its status."""
