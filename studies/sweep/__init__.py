"""`droopline sweep`: many runs over scenario keys."""
