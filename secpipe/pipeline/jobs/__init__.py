"""What each job does, and the record that it leaves."""
