"""Writing a file so that a crash leaves no half of it, and no user's file is lost."""
