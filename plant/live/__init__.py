"""What the plant works out for the live page."""
