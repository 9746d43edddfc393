"""`droopline bench`: what a link can hold."""
