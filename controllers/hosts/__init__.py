"""Running a user's own code as a law, or as a part of one."""
