"""Other libraries, each set up as fast as it goes. One module for each, so that a job imports only its own."""
