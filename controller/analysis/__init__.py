"""What can be said of a loop before it runs."""
