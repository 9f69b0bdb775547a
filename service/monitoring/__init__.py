"""What is written down after a reply has left: metrics, histories and summaries."""
