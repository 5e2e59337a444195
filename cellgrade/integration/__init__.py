"""What ties the site to a line: scans, the event feed and webhooks."""
