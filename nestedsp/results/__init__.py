"""What runs find, as plain records that know nothing of reports or of how they were found."""
