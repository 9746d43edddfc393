"""`droopline tune`: gains for a given network, by its modes and then by switching runs."""
