"""`droopline stability`: modes and Theorem 1."""
